# model(reference, lead) gives the lead's fetal part.
_target_: fecgml.experiments.tasks.Cancellation
