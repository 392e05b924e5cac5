# ST cumulants into the recurrent net.
_target_: fecgml.nn.BeatClassifier
features: st_cumulants
network: recurrent
