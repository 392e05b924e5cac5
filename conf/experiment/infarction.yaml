# @package _global_
# Infarction from the biphase of adult ECGs (Zgallai).
defaults:
  - override /data: ptb_xl
  - override /task: infarction
  - override /model: biphase_recurrent
  - override /optimizer: sgd

optimizer:
  lr: 0.7
  momentum: 0.9
split:
  n_folds: 5
trainer:
  max_epochs: 20
  steps_per_epoch: 10
  patience: 5
  gradient_clip: 0.5
