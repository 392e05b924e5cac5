# An adult's biphase into the recurrent 64-16-8 net.
_target_: fecgml.nn.BeatClassifier
features: biphase
network: recurrent
