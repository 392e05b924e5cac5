# ANFIS canceller with 6 memberships for each input, 36 rules.
_target_: fecgml.nn.ANFISCanceller
n_memberships: 6
