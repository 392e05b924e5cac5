defaults:
  - compare_schema
  - _self_
  - data: simulated
  - launcher: null

extractors: [default, template, ica, subtract, lms, nlms, rls, anfis]
output_dir: outputs/compare
