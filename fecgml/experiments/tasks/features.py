"""Running a classifier on the features that other epochs, settings and folds have already made."""

from collections.abc import Callable, Iterable
from typing import Any

from torch import Tensor, nn

from fecgml.experiments.reuse import reused
from fecgml.nn.higher_order import BeatClassifier, FeatureClassifier, WindowClassifier

Cutter = Callable[..., Iterable[Tensor]]


@reused
def _features(
    kind: type[FeatureClassifier], settings: dict[str, Any], signals: Tensor, cut: Cutter, size: int
) -> list[Tensor]:
    bare = kind.__new__(kind)  # it has no weights, so nothing that is learnt can reach another fit
    vars(bare).update(settings)
    return [bare.features(part) for part in cut(signals, size)]


def logits_in_parts(model: nn.Module, signals: Tensor, cut: Cutter, size: int) -> list[Tensor]:
    """`model(part)` for each part in `cut(signals, size)`."""
    # A subclass may learn its features, and a hook may change what goes in or comes out.
    is_fixed = type(model) in (WindowClassifier, BeatClassifier) and not (
        model._forward_pre_hooks or model._forward_hooks
    )
    if not (isinstance(model, FeatureClassifier) and is_fixed and signals.is_cpu and not signals.requires_grad):
        return [model(part) for part in cut(signals, size)]
    settings = {key: value for key, value in vars(model).items() if not key.startswith("_") and key != "training"}
    return [model.classify(part) for part in _features(type(model), settings, signals, cut, size)]


def logits_of(model: nn.Module, signals: Tensor) -> Tensor:
    return logits_in_parts(model, signals, Tensor.split, len(signals))[0]
