"""The database: its tables, migrations and accounts."""
