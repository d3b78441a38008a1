"""Cancels mains hum, engine notes and other steady tones, with no setting for their pitch."""
