# An adult's biphase into a perceptron.
_target_: fecgml.nn.BeatClassifier
features: biphase
network: perceptron
