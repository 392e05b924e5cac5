# Simulated: a fetus near the noise, and no chest lead. Methods differ on it.
defaults:
  - simulated
n_records: 5
duration_s: 20
n_chest: 0
snr_db: [-18, -10]
