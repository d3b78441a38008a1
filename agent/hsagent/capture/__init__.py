"""From an endless stream to one screened recording for each placement of the stethoscope."""
