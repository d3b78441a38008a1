"""Connects the touch page to the kiosk: what it shows, and what it may ask for."""
