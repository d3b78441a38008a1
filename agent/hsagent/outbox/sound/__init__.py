"""Recordings on the kiosk: those that it keeps, and those that wait to be sent."""
