# A rate for each weight.
_target_: fecgml.nn.DeltaBarDelta
