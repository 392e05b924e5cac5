# Subtracts a low-rank model of the mother's cycle.
_target_: fecgml.pipeline.cancellation.TemplateCanceller
