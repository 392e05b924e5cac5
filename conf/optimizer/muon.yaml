# Orthogonalised momentum, which trains the beat networks in fewer steps than Adam.
_target_: fecgml.nn.Muon
lr: 0.005
