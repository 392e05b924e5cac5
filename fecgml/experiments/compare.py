"""`compare`: every extractor on every record."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from fecgml.data import Dataset
from fecgml.errors import InputError, require, require_choice
from fecgml.experiments.composing import Run
from fecgml.experiments.scoring import checkpoint_hash, data_hash, score_extractor
from fecgml.experiments.store import Row, Series, Unit, flattened
from fecgml.experiments.stress import STRESS_TESTS, stressed
from fecgml.extractors.api import checked_device, extractor_config
from fecgml.extractors.learnt import Learnt
from fecgml.targets import completed, instantiate

COUNTS = ("tp", "fp", "fn", "given_", "right_")


def _hash_of(dataset: Dataset, record: str) -> str:
    try:
        return data_hash(dataset.load(record))
    except InputError:
        return "unreadable"  # its units will fail with the reason, and the others go on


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
        extractors = {
            name: completed(extractor_config(name, config_dirs, **config["extractor"].get(name, {}))) for name in names
        }
        built = {name: instantiate(extractor) for name, extractor in extractors.items()}

        dataset: Dataset = instantiate(config["data"])
        data = config["data"] | {"records": None}
        shared = {key: config[key] for key in ("seed", "stress", "tolerance_s")}
        for record in dataset.record_names():
            if (key := (json.dumps(data), record)) not in hashes:
                hashes[key] = _hash_of(dataset, record)
        conditions = {
            key: run.settings[key] for key in swept if key.startswith("data.") or key in ("seed", "tolerance_s")
        }
        for name, extractor in extractors.items():
            selection = config["selection"] if hasattr(built[name], "as_oracle") else "blind"
            weights = {"weights": checkpoint_hash(extractor["checkpoint"])} if isinstance(built[name], Learnt) else {}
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
            settings = flattened(config["extractor"].get(name, {})) | conditions
            stress = "" if config["stress"] == "none" else config["stress"]
            series.append(
                Series(
                    "extractor",
                    name,
                    settings,
                    dataset.name,
                    "f1",
                    condition=stress,
                    selection=selection,
                    units=units,
                )
            )
    return series


def _averaged(rows: list[Row]) -> Row:
    """One record's row from those of its leads: counts add up, and all else is the mean."""
    if len(rows) == 1:
        return rows[0]
    merged: Row = {"status": rows[0]["status"] if len({row["status"] for row in rows}) == 1 else "mixed"}
    for key in (key for key in rows[0] if key != "status"):
        known = [row[key] for row in rows if row[key] is not None and not np.isnan(row[key])]
        merged[key] = sum(known) if key.startswith(COUNTS) else float(np.mean(known)) if known else None
    return merged


def work(config: dict[str, Any], folder: Path) -> list[Row]:
    torch.manual_seed(config["seed"])
    recording = instantiate(config["data"]).load(config["record"])
    extractor, remarks = instantiate(config["extractor"]), {}
    if isinstance(extractor, Learnt):
        extractor = extractor.without_subject(recording.subject)
        remarks["seen"] = recording.subject in extractor.training_subjects
    rows = []
    for variant in stressed(recording, config["stress"], config["seed"]):
        if config["selection"] == "oracle" and variant.fetal_beats is None:
            raise InputError(f"{variant.name} has no reference beats for the oracle. Use selection=blind.")
        chosen = extractor.as_oracle(variant.fetal_beats) if config["selection"] == "oracle" else extractor
        rows.append(score_extractor(chosen, variant, config["tolerance_s"], config["device"])[0])
    return [_averaged(rows) | remarks]
