"""Hand-made features, one family a file. `sets` joins them into Dai et al.'s MDF and MMDF."""
