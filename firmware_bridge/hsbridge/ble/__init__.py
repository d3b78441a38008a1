"""Bluetooth LE stethoscopes: one link and one frame decoder, driven by a profile."""
