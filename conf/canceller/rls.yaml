# A recursive least-squares filter on the maternal reference.
_target_: fecgml.pipeline.cancellation.RLSCanceller
