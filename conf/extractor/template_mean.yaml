# Subtracts the mother's mean cycle.
defaults:
  - template
mode: mean
