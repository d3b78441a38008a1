"""Wires capture, exam, outbox, MQTT and the touch page together, and runs them."""
