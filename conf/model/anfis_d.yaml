# ANFIS canceller with 5 memberships for each input, 25 rules.
_target_: fecgml.nn.ANFISCanceller
n_memberships: 5
