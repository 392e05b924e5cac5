# A least-mean-squares filter on the maternal reference.
_target_: fecgml.pipeline.cancellation.LMSCanceller
