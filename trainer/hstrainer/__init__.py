"""Trains, quantises, evaluates and explains the models that the agent runs."""

from hsbridge import aliases

aliases.install()
