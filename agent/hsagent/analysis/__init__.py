"""Pure signal work, shared by live streams, files and training. No I/O, clock or threads."""

RATE_HZ = 2000

# Raised whenever a change here would alter what a trained model is fed. Bundles of an earlier
# version keep their own segmenter and gate, and hear the sound with its tones left in.
ANALYSIS_VERSION = 3
