# ANFIS canceller with 3 memberships for each input, 9 rules.
_target_: fecgml.nn.ANFISCanceller
n_memberships: 3
