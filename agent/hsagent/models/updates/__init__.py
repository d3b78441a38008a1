"""Signed models, from the trainer to a running kiosk."""
