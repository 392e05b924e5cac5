# An adult's mean beat into a logistic model, as a baseline.
_target_: fecgml.nn.BeatClassifier
features: mean_beat
network: perceptron
hidden: 0
