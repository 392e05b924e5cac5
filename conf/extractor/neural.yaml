# One network from raw leads to both hearts' beats and the fetal waveform.
_target_: fecgml.extractors.Neural
checkpoint: neural
