"""The database: its tables, migrations and accounts."""

# Whoever reads `tables.metadata`, as migrations and backups do, must find every table in it.
from hsdashboard.store import alert_tables as alert_tables
from hsdashboard.store import clinical_tables as clinical_tables
