"""The folder that `fecgml extract` writes for a recording, and reading it back."""

import csv
import glob
import os
import shutil
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fecgml.analysis.rate import heart_rate
from fecgml.data import Recording
from fecgml.data.extractions import EXTRACTION_FILES, FORMAT, SECOND_FETUS, beats_in, columns_in, summary_in
from fecgml.data.formats.time_axis import Options
from fecgml.data.formats.wfdb_files import read_wfdb
from fecgml.data.formats.wfdb_writing import record_name, write_annotation, write_wfdb
from fecgml.data.labels import ENDING, KEPT_FILE, Labels, read_label_file, signature_of
from fecgml.errors import InputError, blaming
from fecgml.extractors import Extraction, Gap, Interference, Status
from fecgml.extractors.result import GAP_EVENTS, changed
from fecgml.report.analysis_files import Analysis, check_recording
from fecgml.storage import staged_files, write_csv, write_json, write_series
from fecgml.version import NOTICE, __version__

# Not every run writes these, and those of an earlier run would contradict the new results.
_OPTIONAL = ("report.html", "plot_*.svg", "traces/part_*.js", "fhr_smoothed.csv")
# By name, since a user may keep files of her own in that folder.
OPTIONAL_FILES = (*_OPTIONAL, *(f"{SECOND_FETUS}/{name}" for name in (*_OPTIONAL, *EXTRACTION_FILES)))


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)


def summary_of(analysis: Analysis, source: Path) -> dict[str, Any]:
    result, labels = analysis.result, analysis.result.labels
    return {
        "format": FORMAT,
        "source": str(source),
        "method": result.method,
        "selection": result.selection,
        "labelled_by": result.labelled_by,
        "began_as": labels.began_as if labels else "",
        "unusable_s": labels.unusable_s if labels else (),
        "seen_share": _rounded(labels.seen_share(result.duration_s), 3) if labels else None,
        "status": str(result.status),
        "median_fhr_bpm": _rounded(result.median_fhr_bpm, 1),
        "median_mhr_bpm": _rounded(result.median_mhr_bpm, 1),
        "coverage": round(result.coverage, 4),
        "second_fetus_suspected": result.second_fetus_suspected,
        "interference": [each._asdict() for each in result.interference],
        "n_beats": len(result.beats),
        "duration_s": result.duration_s,
        "fs": result.fs,
        **analysis.summary(),
        "leads": list(result.used_leads.values()),
        "waveform_by": result.waveform_by,
        "keeps_st": result.keeps_st,
        "unused_leads": list(result.unused_leads),
        "chest_leads": list(result.chest_names),
        "notes": list(result.notes),
        "settings": result.settings,
        "choices": list(result.choices),
        "version": __version__,
        "notice": NOTICE,
    }


def _write_beats(path: Path, beats: Tensor, confidence: Tensor, fs: float) -> None:
    rows = (
        (round(time, 4), round(time * fs), round(belief, 4))
        for time, belief in zip(beats.tolist(), confidence.tolist(), strict=True)
    )
    write_csv(path, ("time_s", "sample", "confidence"), rows)


def write_extraction(folder: Path, analysis: Analysis, source: Path, origin: dict[str, Any] | None = None) -> None:
    result = analysis.result
    analysis.write(folder)
    _write_beats(folder / "beats.csv", result.beats, result.confidence, result.fs)
    _write_beats(folder / "maternal_beats.csv", result.maternal_beats, result.maternal_confidence, result.fs)
    write_annotation(folder / f"{source.stem}.fqrs", result.beats, result.fs)
    write_wfdb(folder, "fecg", result.waveform, result.fs, result.lead_names)
    times, rates = heart_rate(result.beats, result.duration_s, result.confidence)
    write_series(folder / "fhr.csv", "fhr_bpm", times.tolist(), rates.round(2).tolist())
    write_json(folder / "summary.json", summary_of(analysis, source) | (origin or {}))
    if result.labels:
        result.labels.write(folder / KEPT_FILE)
    if result.smoothed_fhr_bpm is not None:
        smoothed = zip(
            result.beats[1:].round(decimals=4).tolist(), result.smoothed_fhr_bpm.round(decimals=2).tolist(), strict=True
        )
        write_csv(folder / "fhr_smoothed.csv", ("time_s", "fhr_bpm"), smoothed)


def _keep_earlier(kept: Path, staged: Path) -> None:
    """Corrections are a person's work, so others never replace them without a copy."""
    with suppress(InputError):
        if read_label_file(kept) == read_label_file(staged / KEPT_FILE):
            return
    if kept.is_file():
        names = (f"earlier_{number}{ENDING}" for number in count(1))
        shutil.copy(kept, staged / next(name for name in names if not kept.with_name(name).exists()))


def write_fetuses(
    folder: Path,
    result: Extraction,
    source: Path,
    report: bool,
    recording: Recording | None,
    home: Path | None = None,
    variable: str | None = None,
) -> list[Analysis]:
    """`home` is where the folder will lie. With `variable`, it lets a dataset read the recording again."""
    signature = signature_of(recording.abdominal.detach().cpu().numpy()) if recording else result.signature
    origin: dict[str, Any] = {"signature": signature, "variable": variable}
    with suppress(ValueError):  # another drive
        origin["source_from_here"] = (
            Path(os.path.relpath(source, home.resolve())).as_posix() if home and source.is_absolute() else None
        )
    analyses = []
    for number, (fetus, place) in enumerate(zip(result.fetuses, (folder, folder / SECOND_FETUS), strict=False), 1):
        described = {"recording": result.name, "duration_s": result.duration_s, "fetus": number}
        labels = fetus.labels or Labels(np.zeros(0), seen_s=(), began_as=fetus.method)
        labels = replace(labels, **described, signature=signature or labels.signature)  # type: ignore[arg-type]
        analyses.append(Analysis(changed(fetus, labels=labels) if fetus.labels else fetus))
        write_extraction(place, analyses[-1], source, origin if number == 1 else None)
        if fetus.labels and home:
            _keep_earlier(home / place.relative_to(folder) / KEPT_FILE, place)
        if report:
            from fecgml.report.recording_page import recording_page  # matplotlib is slow to import

            recording_page(recording, analyses[-1], labels).write(place)
    return analyses


def save(result: Extraction, folder: str | Path, report: bool, recording: Recording | None) -> Path:
    check_recording(result, recording)
    if (folder := Path(folder).expanduser()).is_file():
        raise InputError(f"{folder} is a file, and results are saved as a folder. Choose another name.")
    with staged_files(folder, (*OPTIONAL_FILES, f"{glob.escape(_stem_in(folder))}.fqrs")) as staged:
        # A recording that was renamed is no longer the file's.
        source = result.file if result.file and result.file.stem == result.name else Path(record_name(result.name))
        write_fetuses(staged, result, source, report, recording, folder)
    return folder


def _stem_in(folder: Path) -> str:
    """Of the recording whose results the folder holds."""
    with suppress(InputError):
        return Path(summary_in(folder)["source"]).stem
    return ""


def _gaps_in(file: Path) -> tuple[Gap, ...]:
    if not file.is_file():  # the first release wrote none
        return ()
    with blaming(file), file.open(newline="", encoding="utf-8-sig") as lines:
        table = csv.DictReader(lines)
        if not set(Gap._fields) <= set(table.fieldnames or ()):
            raise InputError(f"{file} lacks its header event,start_s,end_s. If it was edited, extract it again.")
        rows = [row for row in table if row["event"] in GAP_EVENTS]
        return tuple(Gap(row["event"], float(row["start_s"]), float(row["end_s"])) for row in rows)


def load(folder: str | Path) -> Extraction:
    """Read back what `Extraction.save` or `fecgml extract` wrote for one recording.

    Times come back to 0.1 ms, and the waveform to 16 bits. To change the beats, use `with_beats`, and not an editor.

    Parameters
    ----------
    folder
        The one that holds summary.json. A second fetus in it is read too.
    """
    summary = summary_in(folder := Path(folder).expanduser())
    beats, confidence = beats_in(folder, summary)
    hers, her_confidence = columns_in(folder / "maternal_beats.csv", "time_s", "confidence")
    has_labels = summary["selection"] == "corrected" and (folder / KEPT_FILE).is_file()
    smoothed = folder / "fhr_smoothed.csv"
    with blaming(folder / "fecg.hea"):
        channels = read_wfdb(folder / "fecg.hea", Options()).channels
        waveform, names = (
            torch.from_numpy(np.stack([each.load() for each in channels])).float(),
            [each.name for each in channels],
        )
    with blaming(folder / "summary.json"):
        used = [" ".join(name.split()) for name in summary["leads"]]
        return Extraction(
            beats,
            confidence.float(),
            waveform,
            summary["fs"],
            Status(summary["status"]),
            hers,
            her_confidence.float(),
            tuple(summary["notes"]),
            tuple(summary.get("unused_leads", (row for row, name in enumerate(names) if name not in used))),
            summary.get("keeps_st", summary["method"] != "neural"),
            summary["selection"],
            tuple(summary["choices"]),
            columns_in(smoothed, "fhr_bpm")[0] if smoothed.is_file() else None,
            summary["method"],
            summary["settings"],
            tuple(names),
            tuple(summary["chest_leads"]),
            summary.get("second_fetus_suspected", False),
            load(folder / SECOND_FETUS) if (folder / SECOND_FETUS / "summary.json").is_file() else None,
            summary.get("waveform_by"),
            Path(summary["source"]).stem,
            _gaps_in(folder / "rhythm.csv"),
            tuple(Interference(**each) for each in summary.get("interference", ())),
            read_label_file(folder / KEPT_FILE) if has_labels else None,
            source if (source := Path(summary["source"])).is_absolute() else None,
            summary.get("signature", []),
        )
