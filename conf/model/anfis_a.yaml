# ANFIS canceller with 2 memberships for each input, 4 rules.
_target_: fecgml.nn.ANFISCanceller
n_memberships: 2
