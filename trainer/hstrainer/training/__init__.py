"""From labelled recordings to fitted, calibrated networks."""
