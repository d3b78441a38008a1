"""Trains and scores the quality gate."""
