# model(beats) calls an adult ECG normal or an infarct.
_target_: fecgml.experiments.tasks.Infarction
