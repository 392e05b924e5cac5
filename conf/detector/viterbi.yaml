# A Viterbi tracker on each lead and each independent component.
_target_: fecgml.pipeline.detection.ViterbiDetector
