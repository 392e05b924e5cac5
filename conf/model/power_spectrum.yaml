# The power spectrum into the same perceptron, as a baseline.
_target_: fecgml.nn.WindowClassifier
features: power
hidden: 36
