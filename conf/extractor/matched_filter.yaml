# Template cancellation, a high-pass at 10 Hz and a matched filter.
_target_: fecgml.extractors.MatchedFilter
