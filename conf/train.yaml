defaults:
  - train_schema
  - _self_
  - data: simulated
  - data@test_data: null
  - task: cancellation
  - model: anfis_d
  - optimizer: adam
  - split: kfold
  - trainer: cpu
  - callbacks: null
  - logger: null
  - launcher: null
  - experiment: null

output_dir: outputs/train
