"""Backups: one file with the database, the sound and the keys."""
