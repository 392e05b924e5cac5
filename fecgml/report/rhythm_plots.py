"""The plots of a recording's rhythm and signal quality."""

import numpy as np
from matplotlib.figure import Figure

from fecgml.limits import LONGEST_FETAL_RR_S
from fecgml.pipeline.quality.status import trusted_intervals
from fecgml.report.analysis_files import Analysis
from fecgml.report.page import literal
from fecgml.report.style import time_unit

BEAT_COLOURS = {"premature_beat": "#e08a00", "pause": "#7a3fb0"}
SPAN_COLOURS = {"tachycardia": "#c62f45", "bradycardia": "#2a6db0", "no_heartbeat": "#000000", "signal_lost": "#d9b400"}
MOST_DRAWN = 1500  # more points are drawn as an image, to keep the page small


def rhythm_plot(analysis: Analysis) -> Figure:
    """Each interval over time, and against the next one."""
    result, (unit, seconds) = analysis.result, time_unit(analysis.result.duration_s)
    beats = result.beats.cpu()
    known = trusted_intervals(beats, result.confidence.cpu(), LONGEST_FETAL_RR_S).numpy()
    intervals = np.where(known, 1000 * beats.diff().numpy(), np.nan)
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    over_time, poincare = figure.subplots(1, 2, sharey=True, width_ratios=(2.6, 1))
    dots = {"marker": ".", "linestyle": "", "markersize": 3, "color": "0.15", "rasterized": len(beats) > MOST_DRAWN}
    over_time.plot(beats[1:] / seconds, intervals, **dots)
    for name, colour in (BEAT_COLOURS | SPAN_COLOURS).items():
        label = name.replace("_", " ")
        spans = np.array([event[1:] for event in analysis.rhythm.events if event.event == name]).reshape(-1, 2)
        if len(spans) and name in SPAN_COLOURS:
            bars = [(start / seconds, (end - start) / seconds) for start, end in spans]
            across = over_time.get_xaxis_transform()
            over_time.broken_barh(bars, (0, 1), color=colour, alpha=0.2, linewidth=0, label=label, transform=across)
        elif len(spans):
            rings = dots | {"marker": "o", "markersize": 6, "fillstyle": "none", "color": colour}
            over_time.plot(spans[:, 1] / seconds, 1000 * np.diff(spans)[:, 0], label=label, **rings)
    if analysis.rhythm.events:
        over_time.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=6, frameon=False)
    span = np.nanmin(intervals) - 40, np.nanmax(intervals) + 40
    over_time.set(xlim=(0, result.duration_s / seconds), ylim=span, xlabel=f"time, {unit}", ylabel="interval, ms")
    poincare.plot(span, span, color="0.7", linewidth=0.8)
    poincare.plot(intervals[:-1], intervals[1:], **dots)
    poincare.set(xlim=span, xlabel="the interval before, ms")
    return figure


def quality_plot(analysis: Analysis) -> Figure:
    result, (unit, seconds) = analysis.result, time_unit(analysis.result.duration_s)
    n_leads = len(result.lead_names)
    figure = Figure(figsize=(11, 0.9 + 0.22 * n_leads), layout="constrained")
    axes = figure.subplots()
    rows = np.arange(n_leads + 1) - 0.5
    cells = axes.pcolormesh(analysis.quality_edges_s / seconds, rows, analysis.quality, vmin=0, vmax=1, rasterized=True)
    axes.set_yticks(range(n_leads), map(literal, result.lead_names), fontsize=8)
    axes.set(xlabel=f"time, {unit}", ylim=(rows[-1], rows[0]))
    figure.colorbar(cells, label="SQI", aspect=8, pad=0.01)
    return figure
