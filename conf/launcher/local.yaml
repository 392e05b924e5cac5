# @package _global_
# Units in parallel processes; hydra.launcher.n_jobs sets how many.
defaults:
  - override /hydra/launcher: joblib
