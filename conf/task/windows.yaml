# model(windows) calls each 250 ms fetal, maternal or neither.
_target_: fecgml.experiments.tasks.WindowClassification
