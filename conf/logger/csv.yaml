# A metrics.csv for each fit, in output_dir/csv.
csv:
  _target_: lightning.pytorch.loggers.CSVLogger
