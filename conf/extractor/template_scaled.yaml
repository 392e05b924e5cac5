# Subtracts the mother's mean cycle, scaled to each beat.
defaults:
  - template
mode: scaled
