# @package _global_
# Fine-tunes the pre-trained network for `neural` on real recordings, by subject.
defaults:
  - override /data: benchmark
  - override /task: beats
  - override /model: convolutional
  - override /optimizer: muon

start_from: pretrained
task:
  extractor: neural
  lead_counts: [1, 1, 2, 3, 4, 4, 4, 4, 7]
  bare_share: 0.15
  racing_share: 0.3
  motherless_share: 0.03
  arrhythmia_share: 0.35
  machine_share: 0.08
  fault_share: 0.1
  noise_from: ${if_downloaded:nstdb,nstdb,null}
  adults: ${if_downloaded:ptb-xl,true,false}
split:
  validation_share: 0.1
optimizer:
  lr: 0.001
trainer:
  max_epochs: 2
  steps_per_epoch: 250
  validation_steps: 20
  schedule: cosine
  gradient_clip: 0.5
