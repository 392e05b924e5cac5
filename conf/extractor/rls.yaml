# Recursive least-squares cancellation against the maternal reference.
_target_: fecgml.extractors.RLS
