# hos_bispectrum as published: raw leads, a cubic Volterra filter, no tracker.
_target_: fecgml.extractors.HigherOrder
checkpoint: hos_bispectrum_published
mode: published
volterra: cubic
tracker: false
