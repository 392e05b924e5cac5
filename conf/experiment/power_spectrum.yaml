# @package _global_
# Fetal beats from the power spectrum: the baseline of hos_bispectrum.
defaults:
  - override /data: benchmark
  - override /task: windows
  - override /model: power_spectrum
  - override /optimizer: sgd

optimizer:
  lr: 0.2
  momentum: 0.2
trainer:
  max_epochs: 8
  steps_per_epoch: 60
  validation_steps: 8
  patience: 3
