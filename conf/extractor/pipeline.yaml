# Any canceller with any detector: canceller=NAME detector=NAME.
_target_: fecgml.extractors.Assembled
canceller: template
detector: wiener
maternal_detector: viterbi
