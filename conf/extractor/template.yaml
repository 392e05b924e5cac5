# Subtracts the mother's cycle: mode=svd, scaled or mean.
_target_: fecgml.extractors.Template
