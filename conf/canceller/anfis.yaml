# A fuzzy system, fitted from the maternal reference to each lead.
_target_: fecgml.pipeline.cancellation.FuzzyCanceller
