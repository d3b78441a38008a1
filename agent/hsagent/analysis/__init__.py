"""Pure signal work, shared by live streams, files and training. No I/O, clock or threads."""

RATE_HZ = 2000

# Raised whenever a change here would alter what a trained model is fed.
ANALYSIS_VERSION = 1
