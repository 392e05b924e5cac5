# Adult 12-lead ECGs, normal or with an infarct.
_target_: fecgml.data.datasets.PTBXL
