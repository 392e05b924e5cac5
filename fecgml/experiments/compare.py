"""`compare`: every extractor on every record."""

import json
import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from fecgml.data import Dataset, Recording
from fecgml.data.datasets import SimulatedDataset
from fecgml.errors import InputError, require, require_choice
from fecgml.experiments.composing import Run, swept_keys
from fecgml.experiments.identity import Member, identities, member_of, seen_by
from fecgml.experiments.labellers import is_labeller, labeller_columns
from fecgml.experiments.own_code import code_of
from fecgml.experiments.scoring import checkpoint_hash, data_hash, extraction_row, scored_beats
from fecgml.experiments.store import RATES_FILE, Row, Series, Store, Unit, flattened
from fecgml.experiments.stress import METRIC_OF_STRESS, REBUILT, STRESS_TESTS, partner_of, rebuilt_row, stressed
from fecgml.experiments.waveform_scores import excerpt_row, shape_row
from fecgml.extractors.api import Request, checked_device, extract_each, extractor_config
from fecgml.extractors.configs import ASSEMBLED
from fecgml.extractors.method import Method
from fecgml.extractors.running import JobResult, takes_batches
from fecgml.metrics import smoothed_rates
from fecgml.nn.checkpoints import fold_checkpoint, load_checkpoint
from fecgml.storage import write_csv
from fecgml.targets import STAGE_GROUPS, completed, instantiate

COUNTS = ("tp", "fp", "fn", "given_", "right_")
NAMES = ("status", "rhythm")
MINUTE_S = 2.0  # for a minute of signal; only to decide which units share a job


class _Roll:
    """The records of a dataset, each read once, and whose they are."""

    def __init__(self, dataset: Dataset, store: Path, needs_prints: bool) -> None:
        self.hashes, self.members, self.minutes = dict[str, str](), list[Member](), dict[str, float]()
        for record in dataset.record_names():
            self.hashes[record], self.minutes[record] = "unreadable", 0.0
            member = Member(record, dataset.subject_of(record), dataset.knows_subject(record))
            with suppress(InputError):  # its units will fail with the reason, and the others go on
                recording = dataset.load(record)
                self.hashes[record], self.minutes[record] = data_hash(recording), recording.duration_s / 60
                if needs_prints or type(dataset) is not SimulatedDataset:
                    member = member_of(dataset, recording, self.hashes[record], store)
            self.members.append(member)
        self.identities = dict(zip(self.hashes, identities(self.members), strict=True))
        # A copy is scored by the model as it is named. A record of the same mother is scored like her others.
        self.subjects = {
            each.record: each.subject if who.copy_of else who.subject
            for each, who in zip(self.members, self.identities.values(), strict=True)
        }
        self._seen: dict[str, dict[str, bool]] = {}

    def is_seen(self, record: str, checkpoint: str) -> bool:
        if (name := fold_checkpoint(checkpoint, self.subjects[record])) not in self._seen:
            self._seen[name] = dict(zip(self.hashes, seen_by(self.members, load_checkpoint(name)), strict=True))
        return self._seen[name][record]


def _allowed_class(checkpoint: str, allowed: str | list[str]) -> str | None:
    stored: str = load_checkpoint(checkpoint).model["_target_"]
    return stored if stored in ([allowed] if isinstance(allowed, str) else allowed) else None


def _config_of(name: str, config: dict[str, Any], config_dirs: Sequence[Path]) -> dict[str, Any]:
    """An extractor's, with the stages that the groups chose if it takes any."""
    own = config["extractor"].get(name, {})
    if name.endswith(".ckpt") and config["model_class"]:
        own = {"model_class": _allowed_class(name, config["model_class"])} | own
    takes_groups = extractor_config(name, config_dirs)["_target_"] == ASSEMBLED
    stages = {group: config[group] for group in STAGE_GROUPS if takes_groups and config[group] is not None}
    for group in stages:
        require(group not in own, f"{group} is set twice. Use {group}=NAME and {group}.KEY=VALUE alone.")
    return completed(extractor_config(name, config_dirs, **stages, **own))


def _can_be_oracle(extractor: object) -> bool:
    return extractor.search is not None if isinstance(extractor, Method) else hasattr(extractor, "as_oracle")


def _names_in(run: Run) -> list[str]:
    listed = run.config["extractors"]
    return list(dict.fromkeys(map(str, listed if isinstance(listed, list) else [listed])))


def plan(runs: Sequence[Run], config_dirs: Sequence[Path] = ()) -> list[Series]:
    """What the runs need. Every setting is checked here, before any work."""
    series, rolls, swept = [], dict[str, _Roll](), swept_keys(runs)
    for run in runs:
        config = run.config
        require_choice("stress test", config["stress"], STRESS_TESTS)
        require_choice("selection", config["selection"], ("blind", "oracle"))
        require(config["tolerance_s"] > 0, "tolerance_s must be positive.")
        if not (run.is_on_slurm and re.fullmatch(r"cuda(:\d+)?", config["device"])):  # a login node may have no GPU
            checked_device(config["device"])
        names = _names_in(run)
        require(names, "extractors is empty. Name some, e.g. extractors=[default,rls].")
        for name, settings in config["extractor"].items():
            require(
                any(name in each.config["extractors"] for each in runs) and isinstance(settings, dict),
                f"extractor.{name} is not a setting of a listed extractor. Write extractor.NAME.KEY=VALUE, with NAME "
                "in extractors=[...].",
            )
        require(
            not config["model_class"] or any(name.endswith(".ckpt") for each in runs for name in _names_in(each)),
            "model_class is for the checkpoints in extractors=[...], which lists none. For a stage, set its own, as "
            "in waveform.model_class=mine.Net.",
        )
        extractors = {name: _config_of(name, config, config_dirs) for name in names}
        for group in STAGE_GROUPS:
            require(
                config[group] is None or any(each["_target_"] == ASSEMBLED for each in extractors.values()),
                f"{group} chooses a stage of the extractor `pipeline`, which is not listed. Add extractors=[pipeline], "
                f"or set that of another with extractor.NAME.{group}.",
            )
        built = {name: instantiate(extractor) for name, extractor in extractors.items()}

        dataset: Dataset = instantiate(config["data"])
        data = config["data"] | {"records": None}
        shared = {key: config[key] for key in ("seed", "stress", "tolerance_s")}
        metric = METRIC_OF_STRESS.get(config["stress"], "trusted_f1")
        checkpoints_of = {name: getattr(each, "checkpoints", []) for name, each in built.items()}
        has_own = any(Path(each).suffix for own in checkpoints_of.values() for each in own)
        if (key := json.dumps([config["data"], has_own])) not in rolls:
            rolls[key] = _Roll(dataset, Store(config["output_dir"]).root, has_own)
        roll = rolls[key]
        conditions = {
            key: run.settings[key] for key in swept if key.startswith("data.") or key in ("seed", "tolerance_s")
        }
        for name, extractor in extractors.items():
            selection = config["selection"] if _can_be_oracle(built[name]) else "blind"
            checkpoints = checkpoints_of[name]
            own = {"command": "compare", "extractor": extractor, "data": data, "selection": selection, **shared}
            own |= {"device": config["device"], "code": code_of({"extractor": extractor, "data": data})}
            own |= {"weights": " ".join(map(checkpoint_hash, checkpoints))} if checkpoints else {}
            units = [
                Unit(
                    f"{name}-{record}",
                    own
                    | {"record": record, "subject": roll.subjects[record]}
                    | {"is_recognised": any(roll.is_seen(record, each) for each in checkpoints)},
                    roll.hashes[record],
                    [
                        {
                            "dataset": dataset.name,
                            "record": record,
                            "subject": who.subject,
                            "subject_from": who.subject_from,
                            "fold": None,
                            "doubtful": dataset.is_doubtful(record),
                        }
                        | labeller_columns(dataset, record)
                        | (
                            {"own_labels": True}
                            if is_labeller(dataset.labellers_of(record)[0], name, extractor)
                            else {}
                        )
                        | ({"copy_of": who.copy_of} if who.copy_of else {})
                    ],
                    estimate_s=MINUTE_S * max(1.0, roll.minutes[record]),
                )
                for record, who in roll.identities.items()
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
                    data=run.described("data"),
                )
            )
    return series


def _averaged(rows: list[Row]) -> Row:
    """One record's row from those of its leads or cases: counts add up, and all else is the mean."""
    if len(rows) == 1:
        return rows[0]
    merged: Row = {key: rows[0][key] if len({row[key] for row in rows}) == 1 else "mixed" for key in NAMES}
    for key in dict.fromkeys(key for row in rows for key in row if key not in NAMES):
        known = [row[key] for row in rows if row.get(key) is not None and not np.isnan(row[key])]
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
        for index, extractor in _by_checkpoint(instantiate(config["extractor"]), [each["subject"] for each in configs]):
            own = _requests(config, dataset, records[index], extractor)
            waiting.extend((index, extractor, number == len(own)) for number in range(1, len(own) + 1))
            yield from own

    outcomes: list[tuple[Any, JobResult]] = []
    takes_twins = config["stress"] == "twins" and takes_batches(instantiate(config["extractor"]))
    for pair in extract_each(requests(), config["device"], fetuses=1 + takes_twins):
        outcomes.append(pair)
        index, extractor, is_last = waiting.popleft()
        if is_last:
            if config["stress"] == "none":
                _write_rates(folders[index], *pair)
            yield index, _rows(outcomes, extractor, configs[index])
            outcomes = []


def _write_rates(folder: Path, recording: Recording | None, outcome: JobResult) -> None:
    if recording is None or recording.fetal_beats is None or isinstance(result := outcome.result, Exception):
        return
    if result.smoothed_fhr_bpm is not None:
        rates = smoothed_rates(*scored_beats(recording, result.beats))
        write_csv(folder / RATES_FILE, rates._fields, np.stack(rates, 1).round(3).tolist())


def _rows(outcomes: list[tuple[Recording, JobResult]], extractor: Any, config: dict[str, Any]) -> list[Row] | Exception:
    try:
        rows = [extraction_row(*pair, config["tolerance_s"]) for pair in outcomes]
        if config["stress"] in REBUILT:
            rows = [
                row | rebuilt_row(config["stress"], case, outcome.or_raise())
                for row, (case, outcome) in zip(rows, outcomes, strict=True)
            ]
        row = _averaged(rows)
        row |= excerpt_row(outcomes[0][0], outcomes[0][1].or_raise())
        if config["stress"] == "shape":
            row |= shape_row([(case, outcome.or_raise()) for case, outcome in outcomes])
    except Exception as error:
        return error
    subjects = getattr(extractor, "training_subjects", None)
    return [row | ({} if subjects is None else {"seen": config["is_recognised"] or config["subject"] in subjects})]
