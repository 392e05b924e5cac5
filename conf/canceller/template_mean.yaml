# Subtracts her mean cycle.
_target_: fecgml.pipeline.cancellation.TemplateCanceller
mode: mean
