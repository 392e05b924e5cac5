"""How an Extraction shows in a notebook."""

import io
from html import escape

from matplotlib.figure import Figure

from fecgml.analysis import rhythm_of
from fecgml.data import Recording
from fecgml.errors import require
from fecgml.extractors import Extraction, Status
from fecgml.report.analysis_files import check_recording
from fecgml.report.page import literal
from fecgml.report.recording_plots import SHOWN_LEADS, draw_rates, draw_traces
from fecgml.report.tables import number

WARNINGS = {
    Status.LOW_QUALITY: "The signal is of low quality. Much of the rate is unknown, and the beats may be wrong.",
    Status.NO_FETAL_HEART: "No fetal heart was found. This says that the signal shows none, not that there is none.",
}


class _ShownFigure(Figure):
    """A notebook draws a plain Figure only after pyplot has been used."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=90)
        return image.getvalue()


def facts_of(result: Extraction, rhythm: str) -> list[tuple[str, str]]:
    return [
        ("status", str(result.status)),
        ("fetal rate", f"{number(result.median_fhr_bpm, 0)} bpm"),
        ("rhythm", rhythm),
        ("maternal rate", f"{number(result.median_mhr_bpm, 0)} bpm"),
        ("beats", str(len(result.beats))),
        ("coverage", f"{result.coverage:.0%}"),
        ("length", f"{result.duration_s:.0f} s"),
        ("labelled by", "the user" if result.selection == "corrected" else "the method, unchecked"),
        ("method", result.method + f" ({result.selection})" * (result.selection != "blind")),
    ]


def warnings_of(result: Extraction) -> list[str]:
    return list(filter(None, [WARNINGS.get(result.status), *result.notes]))


def html_of(result: Extraction) -> str:
    parts = []
    for number_, fetus in enumerate(result.fetuses, 1):
        names, values = zip(*facts_of(fetus, rhythm_of(fetus).name), strict=True)
        rows = "".join(
            f"<tr>{''.join(f'<{cell}>{escape(text)}</{cell}>' for text in row)}</tr>"
            for cell, row in (("th", names), ("td", values))
        )
        title = result.name + f", fetus {number_}" * (result.twin is not None)
        notes = "".join(f"<li>{escape(note)}</li>" for note in warnings_of(fetus))
        parts.append(f"<b>{escape(title)}</b><table>{rows}</table>" + f"<ul>{notes}</ul>" * bool(notes))
    return "".join(parts)


def plot(result: Extraction, start_s: float, length_s: float, recording: Recording | None, show: bool) -> Figure:
    check_recording(result, recording)
    require(
        0 <= start_s < result.duration_s - 0.1 and length_s >= 0.1,
        f"start_s must lie within the {result.duration_s:g} s of the recording, and length_s be 0.1 or more.",
    )
    rows = list(result.used_leads)[:SHOWN_LEADS] or [0]
    heights = 3.8, 0.6 + len(rows) * (1.6 if recording else 0.9)
    if show:
        import matplotlib.pyplot as plt  # it keeps every figure alive, so it is used only where it must be
    figure = (plt.figure if show else _ShownFigure)(figsize=(11, sum(heights)), layout="constrained")
    upper, lower = figure.subfigures(2, squeeze=False, height_ratios=heights)[:, 0]
    draw_rates(upper, result)
    draw_traces(lower, result, recording, rows, start_s, length_s)
    figure.suptitle(f"{literal(result.name)}: {result.status}")
    if show:
        plt.show()
    return figure
