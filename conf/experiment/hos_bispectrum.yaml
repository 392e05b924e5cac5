# @package _global_
# Fetal beats from bispectrum contours (Zgallai).
defaults:
  - override /data: benchmark
  - override /task: windows
  - override /model: hos_bispectrum
  - override /optimizer: sgd

optimizer:
  lr: 0.2
  momentum: 0.2
trainer:
  max_epochs: 8
  steps_per_epoch: 60
  validation_steps: 8
  patience: 3
