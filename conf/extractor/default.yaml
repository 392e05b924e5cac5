# The best method that needs no labels: hybrid.
defaults:
  - hybrid
