# K folds by subject.
_target_: fecgml.experiments.splits.KFold
