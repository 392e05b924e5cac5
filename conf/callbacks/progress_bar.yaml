# Lightning's bar for each epoch.
progress_bar:
  _target_: lightning.pytorch.callbacks.TQDMProgressBar
