# model(features) scores a heart-rate trace against the newborn's state.
_target_: fecgml.experiments.tasks.Outcome
