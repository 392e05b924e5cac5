# Weeks 21 to 27: 24 abdominal and three chest leads, without beats.
_target_: fecgml.data.datasets.NInFEA
