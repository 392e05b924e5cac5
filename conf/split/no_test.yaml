# Train on everyone, for a model to use.
_target_: fecgml.experiments.splits.NoTest
