"""What the dashboard does to kiosks: enrolment, resends and model roll-outs."""
