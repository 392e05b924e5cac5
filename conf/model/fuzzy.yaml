# Czabański's weighted fuzzy scorer with the FIGO limits.
_target_: fecgml.nn.FuzzyScorer
