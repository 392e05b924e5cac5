# Fuzzy, nonlinear cancellation against the maternal reference (model D of Martinek and Žídek).
_target_: fecgml.extractors.ANFIS
