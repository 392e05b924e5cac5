# model(beats) finds a simulated late potential in real beats.
_target_: fecgml.experiments.tasks.LatePotentials
