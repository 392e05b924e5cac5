# Simulated as in Martinek and Žídek: one lead, a nonlinear channel from the chest, -17.3 dB.
defaults:
  - simulated
n_records: 12
duration_s: 30
n_abdominal: 1
channel: nonlinear
fetal_to_maternal_db: -17.3
snr_db: 20
baseline: 0
electrode: 0
mains: 0
