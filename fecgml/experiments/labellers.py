"""Who made the reference beats, and what that means for a score."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

from fecgml.data import Dataset
from fecgml.data.labels import USER
from fecgml.errors import InputError, SettingError
from fecgml.experiments.store import Row
from fecgml.extractors.api import extractor_config
from fecgml.targets import completed


def labeller_columns(dataset: Dataset, record: str) -> Row:
    labelled_by, began_as = dataset.labellers_of(record)
    return {"labelled_by": labelled_by} | ({"began_as": began_as} if began_as else {})


def _family(config: dict[str, Any]) -> object:
    """A class with any settings or weights, or else a choice of stages."""
    stages = [config[key].get("_target_") for key in ("canceller", "detector") if isinstance(config.get(key), dict)]
    return config["_target_"].rpartition(".")[2], *stages


@cache
def _family_of(method: str) -> object:
    with suppress(InputError, SettingError):
        return _family(completed(extractor_config(method)))
    return (method,)  # an extractor that was given as an object goes by its class


def is_labeller(labelled_by: str, name: str, config: dict[str, Any]) -> bool:
    """Whether this extractor made such labels, under any name. One that was tuned from it counts too."""
    return labelled_by not in ("", USER) and (name == labelled_by or _family(config) == _family_of(labelled_by))


def labeller_notes(labellers: Sequence[tuple[str, str]]) -> Iterator[str]:
    """From each record's `Dataset.labellers_of`."""
    methods = Counter(labelled_by for labelled_by, _ in labellers if labelled_by not in ("", USER))
    for method, count in methods.items():
        yield (
            f"{count} of {len(labellers)} records are model-labelled: {method} found their beats, and nobody checked "
            f"them. A score there shows agreement with {method}, and not accuracy."
        )
    if starts := [began_as for labelled_by, began_as in labellers if labelled_by == USER]:
        known = ", ".join(sorted(set(filter(None, starts))))
        yield f"{len(starts)} of {len(labellers)} records are labelled by the user." + (
            f" The beats began as those of {known}, which that favours." if known else ""
        )
