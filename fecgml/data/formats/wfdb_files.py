"""WFDB records: each signal at its own rate, and the segments of a record with their gaps."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from fecgml.data.formats.source import Channel, FileContent, gap_note, in_one_unit, joined
from fecgml.data.formats.time_axis import Options
from fecgml.data.formats.wfdb_headers import DEFAULT_FS, DEFAULT_GAIN, Header, Signal, file_beside, read_header
from fecgml.errors import InputError
from fecgml.limits import MIN_FS

# For each format: its bits, and the bytes that a sample takes.
FORMATS = {
    8: (8, 1),
    80: (8, 1),
    16: (16, 2),
    61: (16, 2),
    160: (16, 2),
    24: (24, 3),
    32: (32, 4),
    212: (12, 1.5),
    310: (10, 4 / 3),
    311: (10, 4 / 3),
}
FLAC_BITS = {508: 8, 516: 16, 524: 24}
PLAIN_TYPES = {8: "i1", 16: "<i2", 61: ">i2", 32: "<i4"}


def _unpacked(content: np.ndarray, storage: int) -> np.ndarray:
    """A signal file's bytes as one stream of samples."""
    if storage in PLAIN_TYPES:
        size = np.dtype(PLAIN_TYPES[storage]).itemsize
        return content[: len(content) // size * size].view(PLAIN_TYPES[storage])
    bits, size = FORMATS[storage][0], {80: 1, 160: 2, 24: 3, 212: 3}.get(storage, 4)
    byte = np.pad(content, (0, -len(content) % size)).reshape(-1, size).T.astype(np.int32)
    if storage in (80, 160):
        return sum(byte[place] << 8 * place for place in range(size)) - (1 << bits - 1)  # type: ignore[return-value]
    if storage == 24:
        parts = [byte[0] | byte[1] << 8 | byte[2] << 16]
    elif storage == 212:
        parts = [byte[0] | (byte[1] & 15) << 8, byte[2] | (byte[1] >> 4) << 8]
    else:
        low, high = byte[0] | byte[1] << 8, byte[2] | byte[3] << 8
        parts = (
            [low >> 1, high >> 1, low >> 11 | (high >> 11) << 5]
            if storage == 310
            else [low, low >> 10 | high << 6, high >> 4]
        )
    values = np.stack(parts, 1).ravel() & (1 << bits) - 1
    return values - (values >> bits - 1 << bits)


class _Record:
    """One segment. Its length is checked against its files before anything is loaded."""

    def __init__(self, path: Path, header: Header, n_frames: int) -> None:
        self.path, self.signals = path, header.signals
        self._stream = lru_cache(maxsize=1)(self._read_stream)
        held = {}
        for first in {each.file: each for each in reversed(self.signals) if each.format in FORMATS}.values():
            file = file_beside(path, first.file)
            frame_bytes = FORMATS[first.format][1] * sum(
                each.per_frame for each in self.signals if each.file == first.file
            )
            held[file] = max(0, int((file.stat().st_size - first.offset) / frame_bytes + 1e-6))
        self.n_frames = n_frames or min(held.values(), default=0)
        for file, count in held.items():
            if count < self.n_frames or not count:
                raise InputError(
                    f"{file} is truncated: it holds {count} of the {self.n_frames or 'many'} samples that its header "
                    "claims. Copy or download it again."
                )

    def _read_stream(self, file: str) -> np.ndarray:
        first = next(each for each in self.signals if each.file == file)
        return _unpacked(np.memmap(file_beside(self.path, file), np.uint8, "r", first.offset), first.format)

    def digital(self, row: int) -> np.ndarray:
        signal = self.signals[row]
        if signal.format in FLAC_BITS:
            import wfdb  # slow to import

            stem = str(self.path.absolute().with_suffix(""))  # absolute, so that wfdb never takes it for a URL
            return np.asarray(
                wfdb.rdrecord(stem, channels=[row], physical=False, smooth_frames=False, ignore_skew=True).e_d_signal[0]
            )
        widths = [each.per_frame * (each.file == signal.file) for each in self.signals]
        frames = self._stream(signal.file)[: self.n_frames * sum(widths)].reshape(self.n_frames, -1)
        values = frames[:, sum(widths[:row]) : sum(widths[: row + 1])].reshape(-1)
        return signal.first_value + values.cumsum(dtype=np.int64) if signal.format == 8 else values

    def physical(self, row: int) -> np.ndarray:
        signal, digital = self.signals[row], self.digital(row)
        values = np.subtract(digital, signal.baseline, dtype=np.float64)
        values /= signal.gain or DEFAULT_GAIN
        if signal.format != 8:
            values[digital == -(1 << (FLAC_BITS.get(signal.format) or FORMATS[signal.format][0]) - 1)] = np.nan
        return joined([(0, values[signal.skew * signal.per_frame :])], len(values))

    def channels(self, fs: float) -> list[Channel]:
        return [
            Channel(
                each.name,
                each.unit or "mV",
                fs * each.per_frame,
                self.n_frames * each.per_frame,
                partial(self.physical, row),
                fault=""
                if each.format in FORMATS or each.format in FLAC_BITS
                else f"is stored in format {each.format}",
            )
            for row, each in enumerate(self.signals)
        ]


def _scale_notes(signals: list[Signal]) -> list[str]:
    def names(which: Callable[[Signal], bool]) -> str:
        return ", ".join(dict.fromkeys(each.name or "a signal" for each in signals if which(each)))

    lacking = {
        "unit": (names(lambda each: not each.unit), "mV"),
        "gain": (names(lambda each: not each.gain), f"{DEFAULT_GAIN:g}"),
    }
    return [
        f"no {what} is stated for {who}; WFDB's default, {value}, was assumed"
        for what, (who, value) in lacking.items()
        if who
    ]


def _segments(path: Path, header: Header, fs: float) -> tuple[list[Channel], list[str]]:
    """Signals are matched by name across the segments. One of no frames lays out their order."""
    parts: dict[tuple[str, int], list[tuple[int, Channel]]] = {}
    start, signals = 0, []
    for name, n_frames in header.segments:
        if name != "~":
            own = read_header(file := file_beside(path, f"{name}.hea"))
            if own.segments:
                raise InputError(f"{file} is a segment of {path.name}, and has segments itself. Mend the header.")
            channels = _Record(file, own, n_frames).channels(fs) if n_frames else []
            signals += own.signals if n_frames else []
            for row, signal in enumerate(own.signals):
                key = signal.name, sum(each.name == signal.name for each in own.signals[:row])
                stretch = [(start * signal.per_frame, channels[row])] if channels and not channels[row].fault else []
                parts[key] = parts.get(key, []) + stretch
        start += n_frames
    channels = []
    for own_parts in filter(None, parts.values()):
        first = own_parts[0][1]
        length, fault = (
            round(start * first.fs / fs),
            "changes its rate" * any(each.fs != first.fs for _, each in own_parts),
        )
        channels.append(replace(first, length=length, load=partial(in_one_unit, own_parts, length), fault=fault))
    gaps = [n_frames / fs for name, n_frames in header.segments if name == "~" and n_frames]
    return channels, _scale_notes(signals) + gap_note(len(gaps), sum(gaps))


def read_wfdb(path: Path, options: Options) -> FileContent:
    header, notes = read_header(path), []
    if not (header.signals or header.segments):
        raise InputError(
            f"{path} is a header for annotations only, and has no signals. Name the annotation file itself."
        )
    fs = header.fs or options.fs or DEFAULT_FS
    if not (header.fs or options.fs):
        notes.append(f"no rate is stated; WFDB's default, {DEFAULT_FS:g} Hz, was assumed. Pass another with --fs")
    # For a record with several samples in a frame, wfdb2mat writes every sample, but the rate of the frames.
    if options.is_ecg and fs < MIN_FS and header.signals and all(each.file.endswith(".mat") for each in header.signals):
        if not options.fs:
            raise InputError(
                f"{path} states {fs:g} Hz, which may be the rate of its frames. Pass that of its samples with --fs."
            )
        notes.append(f"the header's {fs:g} Hz was taken as the rate of its frames, and --fs as that of its samples")
        fs = options.fs
    if header.segments:
        channels, own_notes = _segments(path, header, fs)
        return FileContent("WFDB, in segments", channels, notes + own_notes, frame_fs=fs)
    return FileContent(
        "WFDB", _Record(path, header, header.n_frames).channels(fs), notes + _scale_notes(header.signals), frame_fs=fs
    )


def check_sums(path: Path) -> None:
    """Refuse a record whose signals do not add up to the checksums in its header."""
    header = read_header(path)
    record = _Record(path, header, header.n_frames)
    for row, signal in enumerate(header.signals):
        if (
            signal.checksum
            and signal.format in FORMATS
            and (int(record.digital(row).sum(dtype=np.int64)) - signal.checksum) % 65536
        ):
            raise InputError(f"{signal.name or 'a signal'} of {path} does not match its checksum.")
