# @package _global_
# The start of neural and hybrid: simulated fetuses over simulated and adult hearts, under recorded noise.
defaults:
  - override /data: like_real
  - override /task: beats
  - override /model: convolutional
  - override /optimizer: muon
  - override /split: no_test

data:
  n_records: 4
task:
  cancelled_share: 0.55
  recorded_share: 0
  motherless_share: 0.03
  bare_share: 0.04
  racing_share: 0.15
  arrhythmia_share: 0.4
  machine_share: 0.08
  fault_share: 0.1
  n_simulated: 2000
  noise_from: nstdb
  adults: true
optimizer:
  lr: 0.004
trainer:
  max_epochs: 36
  steps_per_epoch: 500
  validation_steps: 20
  patience: 36
  schedule: cosine
  gradient_clip: 0.5
