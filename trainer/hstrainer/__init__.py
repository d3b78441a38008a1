"""Trains, quantises, evaluates and explains the models that the agent runs."""
