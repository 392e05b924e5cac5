# The network of neural and hybrid, with dilated convolutions; sweep model.width and model.depth.
_target_: fecgml.nn.BeatNetwork
body: convolutional
width: 32
depth: 7
