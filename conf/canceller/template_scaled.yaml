# Subtracts her mean cycle, scaled to each beat.
_target_: fecgml.pipeline.cancellation.TemplateCanceller
mode: scaled
