"""The central dashboard: ingest, storage, pages and fleet commands."""

from hsbridge import aliases

aliases.install()
