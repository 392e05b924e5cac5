# The control: leaves the mother in.
_target_: fecgml.pipeline.cancellation.NoCanceller
