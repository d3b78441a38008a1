"""Measures a bundle on labelled recordings, through the code that a kiosk runs."""
