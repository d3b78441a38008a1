"""Reads, imports and splits manifests, the tables of labelled recordings."""
