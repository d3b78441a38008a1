"""The logistic-regression hidden semi-Markov segmenter, after Springer et al. 2016."""
