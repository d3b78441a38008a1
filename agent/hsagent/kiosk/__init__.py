"""The running kiosk: capture, placements and exams."""
