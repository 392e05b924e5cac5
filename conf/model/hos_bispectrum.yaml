# Bispectrum contours into a perceptron.
_target_: fecgml.nn.WindowClassifier
features: bispectrum
hidden: 36
