"""The paper slip: its lines, its picture, and the printers that it goes to."""
