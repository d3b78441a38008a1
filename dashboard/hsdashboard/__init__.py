"""The central dashboard: ingest, storage, pages and fleet commands."""
