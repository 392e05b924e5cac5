# Train on data, test on test_data.
_target_: fecgml.experiments.splits.CrossDatabase
