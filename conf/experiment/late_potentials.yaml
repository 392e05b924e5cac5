# @package _global_
# Simulated late potentials in real adult beats (Zgallai).
defaults:
  - override /data: ptb_xl
  - override /task: late_potentials
  - override /model: st_four_layer
  - override /optimizer: delta_bar_delta

split:
  n_folds: 5
trainer:
  max_epochs: 20
  steps_per_epoch: 10
  patience: 5
  gradient_clip: 0.5
