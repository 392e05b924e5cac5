# @package _global_
# ANFIS cancellation through a nonlinear body channel (Martinek and Žídek).
defaults:
  - override /data: anfis_study
  - override /task: cancellation
  - override /model: anfis_d

trainer:
  max_epochs: 6
  patience: 3
