"""Model bundles: their format, running them, and turning their outputs into findings."""
