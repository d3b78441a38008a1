"""Decides whether a window holds a heartbeat clear enough to screen."""
