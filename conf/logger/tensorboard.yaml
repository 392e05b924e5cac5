# The default: losses, scores, settings and figures, in output_dir/tensorboard.
tensorboard:
  _target_: lightning.pytorch.loggers.TensorBoardLogger
