"""WFDB records and annotation files."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
import wfdb
from torch import Tensor

from fecgml.data.recording import Recording, from_channels
from fecgml.errors import InputError
from fecgml.limits import check_limits
from fecgml.text import open_text

BYTES_PER_SAMPLE = {
    "8": 1,
    "80": 1,
    "16": 2,
    "61": 2,
    "160": 2,
    "24": 3,
    "32": 4,
    "212": 1.5,
    "310": 4 / 3,
    "311": 4 / 3,
}
# wfdb works in float64 with several copies, so long records are read this many values at a time.
VALUES_PER_READ = 4_000_000


def _stem(header_path: Path) -> str:
    # An absolute path, so that wfdb never takes a name for a URL.
    return str(header_path.absolute().with_suffix(""))


def read_header(path: Path) -> wfdb.Record:
    """The header, with `sig_len` checked against the size of the signal files."""
    content = path.read_bytes()
    if not content.strip() or b"\0" in content:
        raise InputError(f"{path} is empty, or is not plain text. Copy it again, or save it as UTF-8.")
    header = wfdb.rdheader(_stem(path))
    if isinstance(header, wfdb.MultiRecord):
        raise InputError(f"{path} is a multi-segment record. Pass the headers of its segments.")
    if len(header.file_name or ()) != header.n_sig or not header.n_sig:
        raise InputError(
            f"{path} announces {header.n_sig} signals but describes {len(header.file_name or ())}. Copy it again."
        )
    frame_bytes: Counter[str] = Counter()
    for file, storage, per_frame in zip(header.file_name, header.fmt, header.samps_per_frame, strict=True):
        frame_bytes[file] += BYTES_PER_SAMPLE.get(storage, 0) * (per_frame or 1)  # type: ignore[assignment]
    for file, size in frame_bytes.items():
        if not (path.parent / file).is_file():
            raise InputError(f"{path} needs its signal file {file}, which is missing. Put it beside the header.")
        if size:  # else compressed
            start = header.byte_offset[header.file_name.index(file)] or 0
            held = int(((path.parent / file).stat().st_size - start) / size + 1e-6)
            if header.sig_len and held < header.sig_len:
                raise InputError(
                    f"{path.parent / file} is truncated: it holds {held} of the {header.sig_len} samples that its "
                    "header claims. Copy or download it again."
                )
    return header


def read_wfdb(path: Path, is_ecg: bool = True) -> Recording:
    header = read_header(path)
    if header.sig_len:
        if is_ecg:
            check_limits(str(path), header.n_sig, header.fs, header.sig_len)
        samples = np.empty((header.n_sig, header.sig_len), np.float32)
        step = VALUES_PER_READ // header.n_sig
        for start in range(0, header.sig_len, step):
            stop = min(start + step, header.sig_len)
            samples[:, start:stop] = wfdb.rdrecord(_stem(path), start, stop).p_signal.T
    else:
        samples = wfdb.rdrecord(_stem(path)).p_signal.T
    names, units = _names_and_units(path, header)
    return from_channels(path.stem, samples, header.fs, names, units)


def _names_and_units(path: Path, header: wfdb.Record) -> tuple[list[str], list[str]]:
    """wfdb drops every letter outside ASCII, which would turn µV into V. So these come from the text itself."""
    with open_text(path) as file:
        text = file.read()
    names, units = [name or "" for name in header.sig_name], list(header.units)
    if not text.isascii():
        lines = [line.split(maxsplit=8) for line in text.splitlines() if line.strip() and line.strip()[0] != "#"]
        for row, fields in enumerate(lines[1 : header.n_sig + 1]):
            if len(fields) > 2 and "/" in fields[2]:
                units[row] = fields[2].partition("/")[2]
            if len(fields) > 8:
                names[row] = fields[8].strip()
    return names, units


def record_name(text: str) -> str:
    """WFDB names hold ASCII letters, digits, hyphens and underscores only."""
    return re.sub(r"[^A-Za-z0-9_-]", "_", text) or "_"


def write_wfdb(folder: Path, name: str, signals: Tensor, fs: float, lead_names: Sequence[str]) -> None:
    """Write `name`.hea and `name`.dat: 16 bits, with each lead's gain set by its largest value."""
    lowest, highest = zip(*(lead.nan_to_num().aminmax() for lead in signals), strict=True)
    peaks = torch.maximum(-torch.stack(lowest), torch.stack(highest)).tolist()
    gains = [float(f"{32000 / peak:.3g}") if peak > 1e-20 else 1.0 for peak in peaks]
    sums, first = np.zeros(len(gains), np.int64), None
    with (folder / f"{name}.dat").open("wb") as file:
        for part in signals.detach().split(VALUES_PER_READ // len(gains), -1):
            digital = np.nan_to_num((part.cpu().numpy().T * gains).round(), nan=-32768).astype("<i2")
            file.write(digital.tobytes())
            sums += digital.sum(0, dtype=np.int64)
            first = digital[0] if first is None else first
    assert first is not None
    lines = [f"{name} {len(gains)} {fs:.12g} {signals.shape[-1]}"] + [
        f"{name}.dat 16 {np.format_float_positional(gain, trim='-')}(0)/uV 16 0 {start} "
        f"{(total + 32768) % 65536 - 32768} 0 {' '.join(lead.split())}"
        for gain, start, total, lead in zip(gains, first, sums, lead_names, strict=True)
    ]
    (folder / f"{name}.hea").write_text("\n".join(lines) + "\n", encoding="utf-8")


def write_annotation(path: Path, beats: Tensor, fs: float) -> None:
    samples = (beats.detach().cpu().double() * fs).round().long().numpy()
    if not len(samples):  # wfdb refuses to write an empty list; its end mark alone is a valid file
        path.write_bytes(b"\0\0")
        return
    wfdb.wrann("beats", "ann", samples, ["N"] * len(samples), fs=fs, write_dir=str(path.parent))
    (path.parent / "beats.ann").replace(path)  # wfdb takes plain names only
