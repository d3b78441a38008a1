"""Signed upgrades of the kiosk's own software. docs/administrator/releases.md has the steps."""
