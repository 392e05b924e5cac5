"""Torch modules and optimisers."""

from fecgml.nn.anfis import ANFIS
from fecgml.nn.canceller import ANFISCanceller
from fecgml.nn.checkpoints import Checkpoint, load_checkpoint

__all__ = ["ANFIS", "ANFISCanceller", "Checkpoint", "load_checkpoint"]
