"""Trains the emission network, on which both the segmenter and the gate rely."""
