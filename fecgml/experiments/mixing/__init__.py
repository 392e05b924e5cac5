"""Training data made on the fly: a stock of hearts and noises, and a mixer that draws new scenes from it."""
