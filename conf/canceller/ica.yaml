# Drops the mother's independent components.
_target_: fecgml.pipeline.cancellation.ICACanceller
