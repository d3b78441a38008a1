"""Screens recordings that are already in files, for `hsagent analyze` and the API."""
