# The fuzzy scorer with the paper's modified limits.
_target_: fecgml.nn.FuzzyScorer
limits: modified
