"""Reads stethoscopes and audio files as one stream: blocks of samples, and gaps."""

from hsbridge import aliases

aliases.install()
