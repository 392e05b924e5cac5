"""What the stages that run a trained model share."""

import copy
from typing import Self

from torch import Tensor, nn

from fecgml.nn.checkpoints import fold_checkpoint, load_checkpoint


class TrainedStage(nn.Module):
    """`checkpoint` is a file from `fecgml train`, the name of one that ships, or a model.

    `model_class` names the model's class, if it is your own, to allow its import.
    """

    __jit_ignored_attributes__ = (
        "checkpoint",
        "stored",
    )  # an export names neither the checkpoint's path nor its subjects

    def __init__(self, checkpoint: str | nn.Module, model_class: str | None = None) -> None:
        super().__init__()
        self.model_class = model_class
        self._load(checkpoint)

    def _load(self, checkpoint: str | nn.Module) -> None:
        if isinstance(checkpoint, nn.Module):
            self.checkpoint, self.stored, self.model = "", None, checkpoint
        else:
            self.checkpoint, self.stored = str(checkpoint), load_checkpoint(checkpoint)
            self.model = self.stored.build(self.model_class)

    def example_inputs(self) -> tuple[Tensor, ...]:
        """To trace the model on for an export, if it does not compile."""
        return ()

    def without_subject(self, subject: str) -> Self:
        """For scoring: if a shipped model saw the subject, the stage with the fold checkpoint that did not."""
        if not self.checkpoint or (name := fold_checkpoint(self.checkpoint, subject)) == self.checkpoint:
            return self
        stage = copy.deepcopy(self)
        stage._load(name)
        return stage
