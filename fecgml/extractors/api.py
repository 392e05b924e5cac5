"""`extract` and `extract_many`: from recordings to their fetal beats."""

import inspect
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from numbers import Real
from pathlib import Path
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from fecgml.data.leads import Role
from fecgml.data.recording import Recording
from fecgml.errors import InputError, SettingError, one_line, require, require_choice
from fecgml.extractors.base import Extraction, Extractor
from fecgml.extractors.batching import Job, Outcome, run_jobs
from fecgml.extractors.sources import Source, loaders_of, recording_of
from fecgml.extractors.windowed import job_for
from fecgml.limits import FASTEST_USUAL_MOTHER_BPM, check_limits
from fecgml.nn.checkpoints import load_checkpoint, require_classes
from fecgml.pipeline.quality import Status
from fecgml.targets import STAGE_GROUPS, config_of, instantiate, merged, named_config, target_of

ASSEMBLED = "fecgml.extractors.Assembled"
# A recording and its extractor, or the error that kept the recording from being read.
Request = tuple[Recording, Extractor] | Exception


def extractor_config(name: str, config_dirs: Sequence[Path] = (), /, **settings: Any) -> dict[str, Any]:
    """The config of a name, a YAML file or a checkpoint, with `settings` laid over it."""
    if name.endswith(".ckpt"):
        stored = load_checkpoint(name).extractor
        if stored is None:
            raise SettingError(f"the model in {name} is no extractor. Load it with fecgml.nn.load_checkpoint.")
        require_classes(
            stored, ("fecgml.extractors.",), Extractor, "Name that class and the checkpoint in a YAML config."
        )
        return stored | {"checkpoint": str(Path(name).absolute()), "model_class": None} | settings
    config = named_config("extractor", name, config_dirs)
    if config["_target_"] == ASSEMBLED:
        return _with_stages(config, settings, config_dirs)
    for group in set(STAGE_GROUPS) & {key.partition(".")[0] for key in settings}:
        require(
            group in inspect.signature(target_of(config)).parameters,
            f"{name} has its own {group}. To choose one, use the method `pipeline`.",
        )
    return merged(config, settings)


def _with_stages(config: dict[str, Any], settings: dict[str, Any], config_dirs: Sequence[Path]) -> dict[str, Any]:
    """A stage's name becomes its config first, so that its settings can be laid over that."""
    for key in settings:
        group, dot, _ = key.partition(".")
        require(
            group in STAGE_GROUPS or key in ("quality_test", "steady_is_machine"),
            f"pipeline has no setting {key!r}. It takes quality_test, steady_is_machine, {', '.join(STAGE_GROUPS)}, "
            f"and their settings as in canceller.{key}; in Python, **{{'canceller.{key}': ...}}.",
        )
        require(
            not (dot and isinstance(settings.get(group), torch.nn.Module)),
            f"{key} cannot change a stage that is built already. Pass the setting to its class.",
        )
    for group in STAGE_GROUPS:
        stage = settings.pop(group) if isinstance(settings.get(group), str) else config.get(group)
        if stage is not None:
            config[group] = named_config(group, stage, config_dirs) if isinstance(stage, str) else stage
    return merged(config, settings)


def build_extractor(name: str = "default", **settings: Any) -> Extractor:
    """An extractor, to pass to `extract` many times.

    Parameters
    ----------
    name
        From `fecgml list`, or the path of a YAML config or a checkpoint.
    **settings
        Of that method, such as `order=32`.
    """
    extractor: Extractor = instantiate(extractor_config(name, **settings))
    return extractor


def checked_device(name: str | torch.device) -> torch.device:
    try:
        require(
            torch.device(name).type != "mps",
            "Apple's GPU (mps) has no float64, which the beat times and the adaptive filters need. Use cpu.",
        )
        return torch.empty(0, dtype=torch.float64, device=name).device
    except (RuntimeError, AssertionError, TypeError) as error:
        raise SettingError(
            f"the device {str(name)!r} cannot be used here ({one_line(error)[:80]}). Use cpu."
        ) from error


def _job(recording: Recording, extractor: Extractor, device: torch.device | None, n_fetuses: int) -> Job:
    if Role.ABDOMINAL not in recording.roles:
        raise InputError(
            f"{recording.name} has no abdominal lead among {', '.join(recording.lead_names)}. `fecgml inspect` says "
            "why. Name them with --leads."
        )
    check_limits(recording.name, len(recording.signals), recording.fs, recording.signals.shape[-1])
    device = device or checked_device(recording.signals.device)
    return job_for(extractor, recording.abdominal, recording.fs, recording.chest, device, n_fetuses)


def _described(result: Extraction, recording: Recording, extractor: Extractor) -> Extraction:
    names = recording.names_of(Role.ABDOMINAL)
    notes = [*recording.notes, *result.notes]
    if result.unused_leads:
        notes.append(
            f"dropped {', '.join(names[row] for row in result.unused_leads)}: flat, missing or a copy of another lead"
        )
    if result.status == Status.NO_FETAL_HEART and (result.median_mhr_bpm or 0) > FASTEST_USUAL_MOTHER_BPM:
        notes.append("the only heart found was taken as the mother's, though it is fast enough to be a fetus's")
    return replace(
        result,
        method=type(extractor).__name__,
        settings=config_of(extractor),
        lead_names=tuple(names),
        chest_names=tuple(recording.names_of(Role.CHEST)),
        notes=tuple(notes),
        name=recording.name,
    )


def attempted(load: Callable[[], Recording], extractor: Extractor) -> Request:
    try:
        return load(), extractor
    except Exception as error:
        return error


def extract_each(
    requests: Iterable[Request],
    device: str | torch.device | None = None,
    batch_size: float | None = None,
    n_requests: int | None = None,
    fetuses: int = 1,
) -> Iterator[tuple[Recording | None, Outcome]]:
    """What every extraction runs on: each request's recording and outcome, in order.

    Requests are read as batches need them, and fail alone. With their number, progress is reported.
    """
    require(fetuses in (1, 2), f"fetuses must be 1 or 2, not {fetuses!r}.")
    where = None if device is None else checked_device(device)
    waiting: deque[Request] = deque()

    def jobs() -> Iterator[Job | Exception]:
        for request in requests:
            waiting.append(request)
            try:
                yield request if isinstance(request, Exception) else _job(*request, where, fetuses)
            except (InputError, RuntimeError) as error:
                yield error

    for outcome in run_jobs(jobs(), batch_size, n_requests):
        request = waiting.popleft()
        if isinstance(request, Exception):
            yield None, outcome
        elif isinstance(outcome.result, Exception):
            yield request[0], outcome
        else:
            yield request[0], replace(outcome, result=_described(outcome.result, *request))


@lru_cache(maxsize=8)
def _shipped(name: str) -> Extractor:
    """Loading its weights again for each call would take a tenth of the time of a minute's extraction."""
    return build_extractor(name)


def extractor_of(method: str | Extractor, settings: dict[str, Any], device: str | torch.device | None) -> Extractor:
    if method in ("default", "hybrid", "neural") and not settings and str(device) == "cpu":
        return _shipped(str(method))
    require(isinstance(method, str) or not settings, "settings go to a method's name; an extractor has its own.")
    return build_extractor(method, **settings) if isinstance(method, str) else method


def _named(result: Extraction, method: str | Extractor) -> Extraction:
    return replace(result, method=method) if isinstance(method, str) else result


def extract(
    recording: Source,
    method: str | Extractor = "default",
    *,
    fs: float | None = None,
    chest: Tensor | ArrayLike | None = None,
    device: str | torch.device | None = None,
    fetuses: int = 1,
    **settings: Any,
) -> Extraction:
    """Find the fetal beats and the fetal waveform in one recording.

    Parameters
    ----------
    recording
        A `Recording`, the path of a file, an `mne.io.Raw`, or abdominal leads [lead, time] in µV.
    method
        A name from `fecgml list`, a YAML config, a checkpoint, or an extractor.
    fs
        The sampling rate in Hz, for an array or a file that states none.
    chest
        The mother's chest leads [lead, time] in µV, beside an array.
    device
        Where to compute. By default, where the signals are.
    fetuses
        With 2, the result's `fetuses` holds an `Extraction` for each twin.
    **settings
        Settings of a named method, such as `order=32`.
    """
    recording = recording_of(recording, fs, chest)
    extractor = extractor_of(method, settings, device or recording.signals.device)
    ((_, outcome),) = extract_each([(recording, extractor)], device, n_requests=1, fetuses=fetuses)
    return _named(outcome.or_raise(), method)


def extract_many(
    recordings: Iterable[Source],
    method: str | Extractor = "default",
    device: str | torch.device | None = None,
    *,
    fs: float | None = None,
    batch_size: float | None = None,
    errors: str = "return",
    fetuses: int = 1,
    **settings: Any,
) -> list[Extraction | Exception]:
    """`extract` for many recordings, whose windows share batches. Each gets the beats that it would get alone.

    Parameters
    ----------
    recordings
        A dataset, or any iterable of what `extract` takes. They may differ in length, rate and number of leads, and
        are read only as they are needed.
    method, device, fetuses, **settings
        As in `extract`.
    fs
        The sampling rate in Hz of the arrays among them, and of files that state none.
    batch_size
        How many minutes of four leads to compute at once. This bounds the memory.
    errors
        With `return`, a recording that fails gives a warning, and its exception takes its place in the list. With
        `raise`, the first failure ends the call.

    Returns
    -------
    An `Extraction` for each recording, in their order.
    """
    require_choice("choice for errors", errors, ("return", "raise"))
    require(batch_size is None or batch_size > 0, f"batch_size must be positive, not {batch_size}.")
    own = "Give such an array as fecgml.Recording(signals, fs, roles=...)."
    require(fs is None or isinstance(fs, Real), f"fs is one rate for all arrays, and cannot differ between them. {own}")
    require("chest" not in settings, f"chest leads belong to one recording. {own}")
    extractor, loaders = extractor_of(method, settings, device), loaders_of(recordings, fs)
    requests = (attempted(load, extractor) for load in loaders)
    results: list[Extraction | Exception] = []
    for index, (_, outcome) in enumerate(extract_each(requests, device, batch_size, fetuses=fetuses)):
        if errors == "return" and isinstance(outcome.result, Exception):
            warnings.warn(f"recording {index} failed: {one_line(outcome.result)}", stacklevel=2)
            results.append(outcome.result)
        else:
            results.append(_named(outcome.or_raise(), method))
    return results
