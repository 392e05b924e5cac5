# The fuzzy scorer with its limits, slopes, weights and scores tuned by gradient.
_target_: fecgml.nn.FuzzyScorer
tuned: true
