# The FIGO 2015 class of a trace; nothing is learnt.
_target_: fecgml.nn.FigoScorer
