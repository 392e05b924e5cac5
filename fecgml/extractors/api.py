"""`extract` and `extract_many`: from recordings to their fetal beats."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from numbers import Real
from pathlib import Path
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from fecgml.data.labels import signature_of
from fecgml.data.leads import Role
from fecgml.data.recording import Recording
from fecgml.errors import InputError, SettingError, one_line, require, require_choice
from fecgml.extractors import presets
from fecgml.extractors.configs import ASSEMBLED, METHOD, Config, method_config, with_settings
from fecgml.extractors.inputs import RecordingLike, loaders_of, recording_of
from fecgml.extractors.method import Method
from fecgml.extractors.presets import PRESET_OF
from fecgml.extractors.result import Extraction, Extractor, changed
from fecgml.extractors.running import Job, JobResult, job_for, run_jobs
from fecgml.limits import FASTEST_USUAL_MOTHER_BPM, check_limits
from fecgml.nn.checkpoints import load_checkpoint, require_classes
from fecgml.pipeline.quality import Status
from fecgml.targets import (
    completed,
    config_files,
    config_of,
    instantiate,
    merged,
    parameters_of,
    read_config,
    target_of,
)

# A recording and its extractor, or the error that kept the recording from being read.
Request = tuple[Recording, Extractor] | Exception


def extractor_config(name: str, config_dirs: Sequence[Path] = (), /, **settings: Any) -> Config:
    """The config of a name, a YAML file or a checkpoint, with `settings` laid over it."""
    config = _stored_config(name) if name.endswith(".ckpt") else _file_config(name, config_dirs)
    return _changed(config, settings, config_dirs)


def _stored_config(checkpoint: str) -> Config:
    stored = load_checkpoint(checkpoint).extractor
    if stored is None:
        raise SettingError(f"the model in {checkpoint} is no extractor. Load it with fecgml.nn.load_checkpoint.")
    require_classes(stored, ("fecgml.extractors.",), Extractor, "Name that class and the checkpoint in a YAML config.")
    return stored | {"checkpoint": str(Path(checkpoint).absolute()), "model_class": None}


def _file_config(name: str, config_dirs: Sequence[Path]) -> Config:
    """A shipped method that has a released class is given as that class, which builds the stages of its file."""
    if (folder := Path(name).parent.resolve()).name == "extractor" and name.lower().endswith((".yaml", ".yml")):
        config_dirs = [*config_dirs, folder.parent]  # it may name the stages of its own config folder
    keys, bases = read_config("extractor", name, config_dirs)
    if name in PRESET_OF and config_files("extractor", config_dirs)[name] == config_files("extractor")[name]:
        own = {key: value for key, value in keys.items() if key in parameters_of(PRESET_OF[name])}
        return {"_target_": f"fecgml.extractors.{PRESET_OF[name].__name__}", **own}
    if bases:
        return _changed(reduce(merged, [_file_config(*base) for base in bases]), keys, config_dirs)
    require(keys, f"{name} is empty. Name its stages, as in `canceller: rls`, or a class with `_target_`.")
    return method_config(keys, config_dirs) if keys.get("_target_", METHOD) in (METHOD, ASSEMBLED) else keys


def _changed(config: Config, settings: dict[str, Any], config_dirs: Sequence[Path]) -> Config:
    if config["_target_"] in (METHOD, ASSEMBLED):
        return with_settings(config, settings, config_dirs)
    target = target_of(config | settings)
    new = [key for key in settings if key.partition(".")[0] in set(parameters_of(Method)) - set(parameters_of(target))]
    if not new:
        return merged(config, settings)
    require(target.__module__ == presets.__name__, f"{target.__name__} is a class, and has no {new[0]} to set.")
    released = {key: value for key, value in completed(config).items() if key != "_target_"}
    return with_settings(target.stage_config(released), settings, config_dirs)


def build_extractor(name: str = "default", **settings: Any) -> Extractor:
    """An extractor, to pass to `extract` many times.

    Parameters
    ----------
    name
        From `fecgml list`, or the path of a YAML config or a checkpoint.
    **settings
        Of its stages, such as `order=32`; or another stage, such as `detector="cwt"`.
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
    return changed(
        result,
        method=type(extractor).__name__,
        settings=config_of(extractor),
        lead_names=tuple(names),
        chest_names=tuple(recording.names_of(Role.CHEST)),
        notes=tuple(notes),
        name=recording.name,
        file=recording.file,
        signature=signature_of(recording.abdominal.detach().numpy()) if recording.signals.is_cpu else [],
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
    sole: Extractor | None = None,
) -> Iterator[tuple[Recording | None, JobResult]]:
    """What every extraction runs on: each request's recording and outcome, in order.

    Requests are read as batches need them, and fail alone. With their number, progress is reported. If all have
    the `sole` extractor, forks of the process may help.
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

    for outcome in run_jobs(jobs(), batch_size, n_requests, sole):
        request = waiting.popleft()
        if isinstance(request, Exception):
            yield None, outcome
        elif isinstance(outcome.result, Exception):
            yield request[0], outcome
        else:
            yield request[0], replace(outcome, result=_described(outcome.result, *request))


@lru_cache(maxsize=8)
def _shipped(name: str, device: str) -> Extractor:
    """Loading its weights again for each call would take as long as a minute's extraction."""
    return build_extractor(name)


def extractor_of(method: str | Extractor, settings: dict[str, Any], device: str | torch.device | None) -> Extractor:
    if method in ("default", "hybrid", "neural") and not settings and str(device) in ("cpu", "None"):
        return _shipped(str(method), str(device))
    require(isinstance(method, str) or not settings, "settings go to a method's name; an extractor has its own.")
    return build_extractor(method, **settings) if isinstance(method, str) else method


def _named(result: Extraction, method: str | Extractor) -> Extraction:
    return changed(result, method=method) if isinstance(method, str) else result


def extract(
    recording: RecordingLike,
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
    ((_, outcome),) = extract_each([(recording, extractor)], device, n_requests=1, fetuses=fetuses, sole=extractor)
    return _named(outcome.or_raise(), method)


def extract_many(
    recordings: Iterable[RecordingLike],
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
    for index, (_, outcome) in enumerate(extract_each(requests, device, batch_size, fetuses=fetuses, sole=extractor)):
        if errors == "return" and isinstance(outcome.result, Exception):
            warnings.warn(f"recording {index} failed: {one_line(outcome.result)}", stacklevel=2)
            results.append(outcome.result)
        else:
            results.append(_named(outcome.or_raise(), method))
    return results
