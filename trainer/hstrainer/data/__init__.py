"""Labelled recordings: manifests, splits, importers, augmentation and the cache."""
