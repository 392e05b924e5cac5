"""The data of the trace viewer, in which a reader pans and zooms through a whole recording."""

import base64
import hashlib
import html
import json
import math
import re
from typing import Any

import numpy as np
import torch

from fecgml.analysis.ctg.cleaning import runs
from fecgml.analysis.fetal_trace import TRACE_FS, FetalTrace, fetal_trace
from fecgml.data import Recording
from fecgml.data.labels import ENDING, Labels
from fecgml.data.traces import RATE_FS
from fecgml.extractors.correcting import CLOSEST_BEATS_S, ODD_SHARES, USUAL_OF
from fecgml.functional import resample
from fecgml.limits import LONGEST_FETAL_RR_S, SHORTEST_FETAL_RR_S
from fecgml.pipeline.quality.status import OK_CONFIDENCE, TRUSTED
from fecgml.report.analysis_files import Analysis
from fecgml.report.recording_plots import MOST_POINTS, both_rates, shown

FS, PART_S, MARGIN_S = TRACE_FS, 60, 3
HIGHEST_TRACE = 3.0
SHORTEST_DOUBT_S = 1.0
NO_NAME = re.compile(r"[^\w-]")


def _part(signals: list[torch.Tensor], fs: float, trace: torch.Tensor, number: int) -> dict[str, Any]:
    """A minute of each signal and of the trace, as a byte a sample. That is a root, so small waves keep their shape."""
    first_s = max(0, number * PART_S - MARGIN_S)
    span = slice(round(first_s * fs), round(((number + 1) * PART_S + MARGIN_S) * fs))
    values = resample(shown(torch.stack([each[span].cpu() for each in signals]), fs), fs, FS)
    values = torch.nn.functional.pad(values, (0, (PART_S + MARGIN_S) * FS))[:, (number * PART_S - first_s) * FS :][
        :, : PART_S * FS
    ]
    own = trace[number * PART_S * FS :][: PART_S * FS].clamp(-HIGHEST_TRACE, HIGHEST_TRACE)
    values = torch.cat([values, torch.nn.functional.pad(own, (0, PART_S * FS - len(own))).unsqueeze(0)])
    peaks = values.abs().amax(-1, keepdim=True).clamp(min=1e-12)
    codes = (127 * values.sign() * (values.abs() / peaks).sqrt()).round().to(torch.int8)
    return {"peaks": peaks.flatten().tolist(), "codes": base64.b64encode(codes.numpy().tobytes()).decode()}


def _places(analysis: Analysis, fetal_bpm: np.ndarray) -> list[dict[str, Any]]:
    """Where a reader may want to look."""
    doubts = [(start / RATE_FS, stop / RATE_FS) for start, stop in runs(np.isnan(fetal_bpm))]
    weak = analysis.result.beats[analysis.result.confidence < TRUSTED].cpu().numpy()
    places = [
        ("doubt", "no trusted rate", start_s, end_s)
        for start_s, end_s in doubts
        if end_s - start_s > SHORTEST_DOUBT_S or np.ptp(np.searchsorted(weak, [start_s, end_s]))
    ]
    for events in (analysis.rhythm.events, analysis.st_events):
        places += [("event", each.event.replace("_", " "), each.start_s, each.end_s) for each in events]
    keys = "kind", "name", "start", "end"
    return [dict(zip(keys, each, strict=True)) for each in sorted(places, key=lambda each: each[2])]


def _listed(values: Any, digits: int) -> list[float | None]:
    return [None if math.isnan(each) else round(each, digits) for each in values.tolist()]


def _key(*content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:24]


def viewer_data(
    analysis: Analysis, recording: Recording | None, rows: list[int], labels: Labels
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """What describes the recording, and its signals a minute at a time. The editor saves `labels` anew."""
    result, signals, panels = analysis.result, [], []
    for row in rows:
        name = html.escape(result.lead_names[row], quote=False)  # Plotly reads tags in its labels
        signals += [recording.abdominal[row], result.waveform[row]] if recording else [result.waveform[row]]
        panels += [{"name": name, "fetal": False}] * bool(recording) + [
            {"name": "fetal" if recording else name, "fetal": True}
        ]
    times, fetal, maternal = both_rates(result)
    step = 1 + len(times) // MOST_POINTS
    trace = fetal_trace(result, recording) if recording else FetalTrace(torch.zeros(0), FS, ())
    about = {
        "fs": FS,
        "partLength": PART_S,
        "duration": result.duration_s,
        "panels": panels,
        "beats": _listed(result.beats, 4),
        "confidence": _listed(result.confidence, 2),
        "trusted": TRUSTED,
        "maternalBeats": _listed(result.maternal_beats, 3),
        "rateStep": step / RATE_FS,
        "maternalRate": _listed(maternal[::step], 1),
        "places": _places(analysis, fetal),
        "hasTrace": recording is not None,
        "envelope": trace.envelope_s,
        "clear": OK_CONFIDENCE,
        "intervals": {
            "closest": CLOSEST_BEATS_S,
            "shortest": SHORTEST_FETAL_RR_S,
            "longest": LONGEST_FETAL_RR_S,
            "oddShares": ODD_SHARES,
            "usualOf": USUAL_OF,
        },
        "file": labels.content() | {"beats_s": [], "doubtful_s": [], "saved": ""},
        "fileName": f"{NO_NAME.sub('_', result.name)}{'_fetus_2' * (labels.fetus == 2)}{ENDING}",
    }
    # The browser keeps edits under this, so that they are never laid over other beats.
    about["key"] = _key(about["file"], about["beats"])
    about["recordingKey"] = _key(labels.signature or labels.recording, labels.duration_s, labels.fetus)
    return about, [
        _part(signals, result.fs, trace.values, number) for number in range(math.ceil(result.duration_s / PART_S))
    ]
