"""Alters recordings for training: other stethoscopes, rooms, rhythms and murmurs."""
