"""Heart-sound screening on a kiosk. A screening aid, not an approved medical device."""

from hsbridge import aliases

__version__ = "0.1.0"

aliases.install()
