# One mother from week 21 to 40: chest and abdominal leads, with her beats only.
_target_: fecgml.data.datasets.NIFECGDB
