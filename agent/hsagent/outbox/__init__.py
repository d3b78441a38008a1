"""Keeps every result and recording safe on the kiosk until the broker has it."""
