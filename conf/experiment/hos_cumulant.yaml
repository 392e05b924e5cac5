# @package _global_
# Fetal beats from third-order cumulants (Zgallai).
defaults:
  - override /data: benchmark
  - override /task: windows
  - override /model: hos_cumulant
  - override /optimizer: sgd

optimizer:
  lr: 0.8
  momentum: 0.9
trainer:
  max_epochs: 8
  steps_per_epoch: 60
  validation_steps: 8
  patience: 3
