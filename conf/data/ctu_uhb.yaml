# 552 CTGs of labour, with pH and Apgar scores.
_target_: fecgml.data.datasets.CTUUHB
