# @package _global_
# Fine-tunes the pre-trained network for `hybrid` on real recordings, by subject.
defaults:
  - override /data: benchmark
  - override /task: beats
  - override /model: convolutional
  - override /optimizer: muon

start_from: pretrained
task:
  extractor: hybrid
  cancelled_share: 0.85
  lead_counts: [1, 1, 1, 1, 2, 4, 4]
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
  steps_per_epoch: 350
  validation_steps: 20
  schedule: cosine
  gradient_clip: 0.5
