"""The kiosk's connection to the broker: publishing, health and commands."""
