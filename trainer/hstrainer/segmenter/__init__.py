"""Fits and scores the segmenter."""
