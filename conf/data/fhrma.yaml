# 66 CTGs of labour, with accelerations and decelerations by a consensus of experts.
_target_: fecgml.data.datasets.FHRMA
