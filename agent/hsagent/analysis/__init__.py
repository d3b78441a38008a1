"""Pure signal work, shared by live streams, files and training. No I/O, clock or threads."""

RATE_HZ = 2000

# Raised whenever a change here would alter what a trained model is fed. Bundles of an earlier
# version keep their own segmenter and gate, which are all that version 2 changed.
ANALYSIS_VERSION = 2
