# viterbi, with a Wiener filter over all leads that trains itself on the beats.
_target_: fecgml.pipeline.detection.ViterbiDetector
self_training: 4
