"""The checks behind `hsagent doctor`."""
