# Subtracts the maternal reference, scaled to each lead.
_target_: fecgml.pipeline.cancellation.SubtractionCanceller
