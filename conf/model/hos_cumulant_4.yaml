# hos_cumulant with two further slices, off the diagonal and off the wall.
defaults:
  - hos_cumulant
angles_deg: [45, 0, 22.5, -22.5]
