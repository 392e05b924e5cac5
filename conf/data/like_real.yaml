# Simulated without chest leads, under recorded noise as strong as that of the real recordings.
defaults:
  - simulated
n_records: 16
seed: 1
n_chest: 0
noise_from: nstdb
snr_db: [-10, 4]
baseline: [6, 50]
electrode: [0.7, 5]
