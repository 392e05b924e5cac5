"""`compare`: every extractor on every record."""

import json
from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from fecgml.data import Dataset, Recording
from fecgml.errors import InputError, require, require_choice
from fecgml.experiments.composing import Run
from fecgml.experiments.scoring import checkpoint_hash, data_hash, extraction_row
from fecgml.experiments.store import Row, Series, Unit, flattened
from fecgml.experiments.stress import RHYTHMS, STRESS_TESTS, partner_of, stressed
from fecgml.extractors.api import ASSEMBLED, Request, checked_device, extract_each, extractor_config
from fecgml.extractors.batching import Outcome
from fecgml.extractors.windowed import takes_batches
from fecgml.nn.checkpoints import fold_checkpoint
from fecgml.targets import STAGE_GROUPS, completed, instantiate

COUNTS = ("tp", "fp", "fn", "given_", "right_")
NAMES = ("status", "rhythm")


def _hash_of(dataset: Dataset, record: str) -> str:
    try:
        return data_hash(dataset.load(record))
    except InputError:
        return "unreadable"  # its units will fail with the reason, and the others go on


def _config_of(name: str, config: dict[str, Any], config_dirs: Sequence[Path]) -> dict[str, Any]:
    """An extractor's, with the stages that the groups chose if it takes any."""
    own = config["extractor"].get(name, {})
    extractor = extractor_config(name, config_dirs, **own)
    for group in STAGE_GROUPS:
        if config[group] is not None and extractor["_target_"] == ASSEMBLED:
            require(group not in own, f"{group} is set twice. Use {group}=NAME and {group}.KEY=VALUE alone.")
            extractor[group] = config[group]
    return completed(extractor)


def plan(runs: Sequence[Run], config_dirs: Sequence[Path] = ()) -> list[Series]:
    """What the runs need. Every setting is checked here, before any work."""
    series, hashes = [], {}
    swept = {key for run in runs for key, value in run.settings.items() if value != runs[0].settings[key]}
    for run in runs:
        config = run.config
        require_choice("stress test", config["stress"], STRESS_TESTS)
        require_choice("selection", config["selection"], ("blind", "oracle"))
        require(config["tolerance_s"] > 0, "tolerance_s must be positive.")
        checked_device(config["device"])
        listed = config["extractors"]
        names = list(dict.fromkeys(map(str, listed if isinstance(listed, list) else [listed])))
        require(names, "extractors is empty. Name some, e.g. extractors=[default,rls].")
        for name, settings in config["extractor"].items():
            require(
                any(name in each.config["extractors"] for each in runs) and isinstance(settings, dict),
                f"extractor.{name} is not a setting of a listed extractor. Write extractor.NAME.KEY=VALUE, with NAME "
                "in extractors=[...].",
            )
        extractors = {name: _config_of(name, config, config_dirs) for name in names}
        for group in STAGE_GROUPS:
            require(
                config[group] is None or any(each["_target_"] == ASSEMBLED for each in extractors.values()),
                f"{group} is a stage of the extractor `pipeline`, which is not listed. Add extractors=[pipeline].",
            )
        built = {name: instantiate(extractor) for name, extractor in extractors.items()}

        dataset: Dataset = instantiate(config["data"])
        data = config["data"] | {"records": None}
        shared = {key: config[key] for key in ("seed", "stress", "tolerance_s")}
        # Units from before the stress tests were scored by trusted beats are not taken for done.
        metric = {"none": "f1", "mother_alone": "wrong_rate"}.get(config["stress"], "trusted_f1")
        shared |= {} if metric == "f1" else {"metric": metric}
        for record in dataset.record_names():
            if (key := (json.dumps(data), record)) not in hashes:
                hashes[key] = _hash_of(dataset, record)
        conditions = {
            key: run.settings[key] for key in swept if key.startswith("data.") or key in ("seed", "tolerance_s")
        }
        for name, extractor in extractors.items():
            selection = config["selection"] if hasattr(built[name], "as_oracle") else "blind"
            checkpoints = getattr(built[name], "checkpoints", [])
            weights = {"weights": " ".join(map(checkpoint_hash, checkpoints))} if checkpoints else {}
            units = [
                Unit(
                    f"{name}-{record}",
                    {
                        "command": "compare",
                        "extractor": extractor,
                        "data": data,
                        "record": record,
                        "selection": selection,
                        "device": config["device"],
                        **shared,
                        **weights,
                    },
                    hashes[json.dumps(data), record],
                    [
                        {
                            "dataset": dataset.name,
                            "record": record,
                            "subject": dataset.subject_of(record),
                            "fold": None,
                            "doubtful": dataset.is_doubtful(record),
                        }
                    ],
                )
                for record in dataset.record_names()
            ]
            stages = {key: value for key, value in run.settings.items() if key.partition(".")[0] in STAGE_GROUPS}
            settings = stages if extractor["_target_"] == ASSEMBLED else {}
            settings |= flattened(config["extractor"].get(name, {})) | conditions
            stress = "" if config["stress"] == "none" else config["stress"]
            series.append(
                Series(
                    "extractor",
                    name,
                    settings,
                    dataset.name,
                    metric,
                    higher_is_better=metric != "wrong_rate",
                    condition=stress,
                    selection=selection,
                    units=units,
                )
            )
    return series


def _averaged(rows: list[Row]) -> Row:
    """One record's row from those of its leads or cases: counts add up, and all else is the mean."""
    if len(rows) == 1:
        return rows[0]
    merged: Row = {key: rows[0][key] if len({row[key] for row in rows}) == 1 else "mixed" for key in NAMES}
    for key in (key for key in rows[0] if key not in NAMES):
        known = [row[key] for row in rows if row[key] is not None and not np.isnan(row[key])]
        merged[key] = sum(known) if key.startswith(COUNTS) else float(np.mean(known)) if known else None
    return merged


def _requests(config: dict[str, Any], dataset: Dataset, record: str, extractor: Any) -> list[Request]:
    """The recordings whose scores make up this record's, each with its extractor."""
    try:
        variants = stressed(
            dataset.load(record), config["stress"], config["seed"], partial(partner_of, dataset, record)
        )
        if config["selection"] != "oracle":
            return [(variant, extractor) for variant in variants]
        if variants[0].fetal_beats is None:
            raise InputError(f"{record} has no reference beats for the oracle. Use selection=blind.")
        return [(variant, extractor.as_oracle(variant.fetal_beats)) for variant in variants]
    except Exception as error:
        return [error]


def _by_checkpoint(extractor: Any, subjects: list[str]) -> list[tuple[int, Any]]:
    """Each subject's index and the extractor to score her with. Those who share one are adjacent, to share batches."""
    checkpoints = getattr(extractor, "checkpoints", [])
    groups: dict[tuple[str, ...], tuple[Any, list[int]]] = {}
    for index, subject in enumerate(subjects):
        folds = tuple(fold_checkpoint(name, subject) for name in checkpoints)
        if folds not in groups:
            groups[folds] = extractor.without_subject(subject) if checkpoints else extractor, []
        groups[folds][1].append(index)
    return [(index, own) for own, indices in groups.values() for index in indices]


def work(configs: list[dict[str, Any]], folders: list[Path]) -> Iterator[tuple[int, list[Row] | Exception]]:
    """Units that differ only in their records: each one's index and rows, or its error."""
    config = configs[0]
    torch.manual_seed(config["seed"])
    dataset, records = instantiate(config["data"]), [each["record"] for each in configs]
    waiting: deque[tuple[int, Any, bool]] = deque()

    def requests() -> Iterator[Request]:
        for index, extractor in _by_checkpoint(
            instantiate(config["extractor"]), list(map(dataset.subject_of, records))
        ):
            own = _requests(config, dataset, records[index], extractor)
            waiting.extend((index, extractor, number == len(own)) for number in range(1, len(own) + 1))
            yield from own

    outcomes: list[tuple[Any, Outcome]] = []
    takes_twins = config["stress"] == "twins" and takes_batches(instantiate(config["extractor"]))
    for pair in extract_each(requests(), config["device"], fetuses=1 + takes_twins):
        outcomes.append(pair)
        index, extractor, is_last = waiting.popleft()
        if is_last:
            yield index, _rows(outcomes, extractor, config)
            outcomes = []


def _rows(outcomes: list[tuple[Recording, Outcome]], extractor: Any, config: dict[str, Any]) -> list[Row] | Exception:
    try:
        rows = [extraction_row(*pair, config["tolerance_s"]) for pair in outcomes]
        if config["stress"] in RHYTHMS:
            rows = [row | {"named": 100.0 * (row["rhythm"] == RHYTHMS[config["stress"]][0])} for row in rows]
        row = _averaged(rows)
    except Exception as error:
        return error
    subjects = getattr(extractor, "training_subjects", None)
    return [row | ({} if subjects is None else {"seen": outcomes[0][0].subject in subjects})]
