"""The touch page, and the local server behind it."""
