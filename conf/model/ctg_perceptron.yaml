# A perceptron on the features of a trace.
_target_: fecgml.nn.OutcomePerceptron
