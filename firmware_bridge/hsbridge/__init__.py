"""Stethoscopes in; timestamped sample blocks and gap marks out."""
