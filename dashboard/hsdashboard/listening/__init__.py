"""Prepares a stored recording for the player: the sound to hear, and the pictures beside it."""
