"""Shows what in a recording moved a model's answer (Dai et al. 2024, section 4.4)."""
