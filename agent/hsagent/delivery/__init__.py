"""Keeps every result safe on the kiosk, and gets it to the broker."""
