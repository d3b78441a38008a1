"""Fits and scores the agent's own analysis: the segmenter and the quality gate."""
