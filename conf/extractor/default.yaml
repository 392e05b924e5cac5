# The best method that needs no labels: wiener.
defaults:
  - wiener
