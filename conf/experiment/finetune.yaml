# @package _global_
# Fine-tunes `default` on your own labelled recordings: data.path=DIR.
defaults:
  - hybrid
  - override /data: folder
  - override /split: no_test
  - _self_

start_from: hybrid
task:
  n_simulated: 100
  tracker_weight: 0
  recorded_share: 0.8
  arrhythmia_share: 0.2
split:
  validation_share: 0.25
optimizer:
  lr: 0.0005
trainer:
  steps_per_epoch: 100
  validation_steps: 10
