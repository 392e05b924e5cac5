# The same network with a body of bidirectional LSTMs.
_target_: fecgml.nn.BeatNetwork
body: recurrent
width: 32
depth: 2
