"""Heart-sound screening on a kiosk. A screening aid, not an approved medical device."""

__version__ = "0.1.0"
