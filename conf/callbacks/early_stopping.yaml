# Stop when the task's own score on the validation subjects no longer rises.
early_stopping:
  _target_: lightning.pytorch.callbacks.EarlyStopping
  monitor: score/validation
  mode: max
  patience: 3
