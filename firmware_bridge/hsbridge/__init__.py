"""Stethoscopes in; timestamped sample blocks and gap marks out."""

from hsbridge import aliases

aliases.install()
