# Five folds by subject, stratified where the task has classes, drawn twice.
_target_: fecgml.experiments.splits.KFold
n_folds: 5
repeats: 2
