# A logistic model on the features of a trace.
_target_: fecgml.nn.OutcomePerceptron
hidden: 0
ridge: 0.03
