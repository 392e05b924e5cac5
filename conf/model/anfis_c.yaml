# ANFIS canceller with 4 memberships for each input, 16 rules.
_target_: fecgml.nn.ANFISCanceller
n_memberships: 4
