"""Writing WFDB records and annotation files."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

VALUES_PER_WRITE = 4_000_000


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
        for part in signals.detach().split(VALUES_PER_WRITE // len(gains), -1):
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
    import wfdb  # slow to import

    samples = (beats.detach().cpu().double() * fs).round().long().numpy()
    if not len(samples):  # wfdb refuses to write an empty list; its end mark alone is a valid file
        path.write_bytes(b"\0\0")
        return
    wfdb.wrann("beats", "ann", samples, ["N"] * len(samples), fs=fs, write_dir=str(path.parent))
    (path.parent / "beats.ann").replace(path)  # wfdb takes plain names only
