"""From the broker into the database, once each and with nothing lost."""
