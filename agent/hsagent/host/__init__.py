"""The board's own services, over the system D-Bus: Wi-Fi, the clock, USB sticks and power."""
