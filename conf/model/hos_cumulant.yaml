# Diagonal and wall cumulant slices into a perceptron.
_target_: fecgml.nn.WindowClassifier
features: cumulant
hidden: 25
