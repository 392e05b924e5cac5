# anfis in the paper's band, up to 35 Hz.
defaults:
  - anfis
lowpass_hz: 35
