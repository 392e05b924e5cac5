# Drops the mother's independent components.
_target_: fecgml.extractors.ICA
