"""Torch modules and optimisers."""

from fecgml.nn.anfis import ANFIS
from fecgml.nn.canceller import ANFISCanceller
from fecgml.nn.checkpoints import Checkpoint, load_checkpoint
from fecgml.nn.classifiers import FourLayerNet, Perceptron, RecurrentNet
from fecgml.nn.delta_bar_delta import DeltaBarDelta
from fecgml.nn.higher_order import BeatClassifier, WindowClassifier

__all__ = [
    "ANFIS",
    "ANFISCanceller",
    "BeatClassifier",
    "Checkpoint",
    "DeltaBarDelta",
    "FourLayerNet",
    "Perceptron",
    "RecurrentNet",
    "WindowClassifier",
    "load_checkpoint",
]
