"""The whole system on one computer, with a simulated stethoscope."""
