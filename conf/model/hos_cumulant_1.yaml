# hos_cumulant with the diagonal slice alone.
defaults:
  - hos_cumulant
angles_deg: [45]
