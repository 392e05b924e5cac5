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
  recorded_share: 0.8
split:
  validation_share: 0.25
optimizer:
  lr: 0.0005
trainer:
  max_epochs: 3
  steps_per_epoch: 100
  validation_steps: 10
