"""EDF, EDF+ and BDF."""

import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import edfio
import numpy as np
import torch

from fecgml.data.leads import Role, guess_roles
from fecgml.data.recording import Recording, from_channels
from fecgml.errors import InputError
from fecgml.functional import resample
from fecgml.limits import check_limits

HEADER_BYTES = 256  # for the file, and again for each signal
SECONDS_PER_READ = 600


def _check_size(path: Path) -> tuple[bool, str, list[str]]:
    """Whether the file is BDF, its header's encoding, and notes. Refuses a file that lacks whole records."""
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
        try:
            claimed, n_signals = int(header[236:244]), int(header[252:256])
            header += file.read(HEADER_BYTES * max(n_signals, 0))
            counts = header[HEADER_BYTES + 216 * n_signals :]
            per_record = sum(int(counts[8 * row : 8 * row + 8]) for row in range(n_signals))
        except ValueError:
            per_record = 0
    if per_record <= 0:
        raise InputError(f"{path} is truncated, or is not an EDF file: its header is incomplete. Copy it again.")
    is_bdf = header.startswith(b"\xffBIOSEMI")
    held = (size - HEADER_BYTES * (n_signals + 1)) / (per_record * (3 if is_bdf else 2))
    if held <= claimed - 1 or held < 1:
        raise InputError(
            f"{path} is truncated: it holds {max(int(held), 0)} of the {max(claimed, 1)} data records that its header "
            "claims. Copy or download it again."
        )
    try:
        header[8:].decode("utf-8")
        encoding = "utf-8"
    except UnicodeDecodeError:
        encoding = "latin-1"
    return is_bdf, encoding, ["the last data record is cut off and was left out"] if held % 1 else []


def read_edf(path: Path) -> Recording:
    is_bdf, encoding, notes = _check_size(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about record counts, which the size check has settled
        file = (
            edfio.read_bdf(path, header_encoding=encoding) if is_bdf else edfio.read_edf(path, header_encoding=encoding)
        )
    if file.reserved.endswith("+D") and not file.is_continuous:
        raise InputError(f"{path} is a discontinuous EDF+ file. Export each continuous stretch as a file of its own.")
    channels: list[edfio.EdfSignal | edfio.BdfSignal] = list(file.signals)
    roles = guess_roles([channel.label for channel in channels], [channel.physical_dimension for channel in channels])
    ecg = [channel for channel, role in zip(channels, roles, strict=True) if role != Role.OTHER] or channels
    fs = max((channel.sampling_frequency for channel in ecg), default=0.0)
    kept = [channel for channel in channels if channel.sampling_frequency == fs or any(channel is lead for lead in ecg)]
    if left_out := [channel.label for channel in channels if not any(channel is lead for lead in kept)]:
        notes.append(f"left out {', '.join(left_out)}: not ECG, and at another rate")
    length = round(file.duration * fs)
    check_limits(str(path), len(kept), fs, length)

    samples = np.empty((len(kept), length), np.float32)
    for row, channel in enumerate(kept):
        if channel.digital_min == channel.digital_max or channel.physical_min == channel.physical_max:
            raise InputError(f"{path} gives {channel.label} an empty range, so its scale is unknown. Export it again.")
        starts = np.arange(0, file.duration, SECONDS_PER_READ)
        values = np.concatenate(
            [
                channel.get_data_slice(start, min(start + SECONDS_PER_READ, file.duration)).astype(np.float32)
                for start in starts
            ]
        )
        if channel.sampling_frequency != fs:
            notes.append(f"{channel.label} was resampled from {channel.sampling_frequency:g} to {fs:g} Hz")
            values = resample(torch.from_numpy(values), channel.sampling_frequency, fs).numpy()
        samples[row] = np.pad(values[:length], (0, max(0, length - len(values))), mode="edge")
    onsets = defaultdict(list)
    for annotation in file.annotations:
        onsets[annotation.text].append(annotation.onset)
    names, units = [channel.label for channel in kept], [channel.physical_dimension for channel in kept]
    return replace(
        from_channels(path.stem, samples, fs, names, units, notes),
        annotations={text: torch.tensor(times, dtype=torch.float64) for text, times in onsets.items()},
    )
