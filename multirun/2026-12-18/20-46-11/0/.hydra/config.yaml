output_dir: /tmp/pytest-of-root/pytest-5/test_a_pre_empted_job_is_reque0
data:
  _target_: fecgml.data.datasets.SimulatedDataset
  n_records: 4
  duration_s: 8
  n_abdominal: 1
  channel: nonlinear
  fetal_to_maternal_db: -17.3
  snr_db: 20
  baseline: 0
  electrode: 0
  mains: 0
seed: 0
rerun: false
test_data: null
task:
  _target_: fecgml.experiments.tasks.Cancellation
  window_s: 2
model:
  _target_: tests.experiments.plugins.Filter
  trap: /tmp/pytest-of-root/pytest-5/test_a_pre_empted_job_is_reque0/trap
  action: pre_empt
optimizer:
  _target_: torch.optim.Adam
  lr: 0.01
split:
  _target_: fecgml.experiments.splits.KFold
  n_folds: 2
trainer:
  max_epochs: 4
  steps_per_epoch: 3
  validation_steps: 1
  patience: 5
  schedule: cosine
  gradient_clip: null
  accelerator: cpu
  devices: 1
  strategy: auto
  precision: 32-true
  threads: 1
  workers: 0
start_from: null
folds:
- 0
unit: filter-fold0-cf95bbbf9261e616
