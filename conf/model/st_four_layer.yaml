# ST cumulants into the four-layer net with exponential input weights.
_target_: fecgml.nn.BeatClassifier
features: st_cumulants
network: four_layer
