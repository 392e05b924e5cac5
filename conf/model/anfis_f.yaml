# ANFIS canceller with 7 memberships for each input, 49 rules.
_target_: fecgml.nn.ANFISCanceller
n_memberships: 7
