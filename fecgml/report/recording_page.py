"""The report of one recording."""

from matplotlib.figure import Figure

from fecgml.analysis.ctg import assess, trace_of_beats
from fecgml.analysis.st_events import BIPHASIC_S
from fecgml.data import Recording
from fecgml.data.labels import Labels
from fecgml.data.traces import RATE_FS, Trace
from fecgml.report.analysis_files import Analysis
from fecgml.report.display import facts_of, warnings_of
from fecgml.report.page import Page
from fecgml.report.recording_plots import SHOWN_LEADS, draw_traces, rate_plot
from fecgml.report.rhythm_plots import quality_plot, rhythm_plot
from fecgml.report.tables import TextTable, number
from fecgml.report.viewer import viewer_data
from fecgml.report.waveform_plots import average_beat_plot, spectrum_plot, st_plot, trend_plot

SHOWN_S = 6.0


def recording_page(recording: Recording | None, analysis: Analysis, labels: Labels) -> Page:
    result, page = analysis.result, Page(analysis.result.name)
    clearest = sorted(result.used_leads, key=lambda row: -float(analysis.quality[row].mean()))[:SHOWN_LEADS]
    leads = {row: result.lead_names[row] for row in sorted(clearest)}
    page.facts(facts_of(result, analysis.rhythm.name))
    for note in warnings_of(result):
        page.text(note, warning=True)
    page.heading("Traces")
    page.viewer(
        *viewer_data(analysis, recording, list(leads) or [0], labels),
        "Click in the rates to go there, and drag the traces to pan. Red is the fetus, and blue the mother; an open "
        "mark is a doubtful beat. Yellow stretches have no trusted rate, violet ones are events, and grey ones are "
        "unusable. The top trace mixes all leads so that a usual fetal beat has the height 1, on a scale of "
        "squares. Nothing is pasted into it. Under it are the intervals in ms, in red where they are implausible. The "
        "leads are shown from 1 to 90 Hz"
        + f", in the {SHOWN_LEADS} clearest leads" * (len(result.used_leads) > SHOWN_LEADS)
        + ".",
    )
    start_s = max(0.0, (result.duration_s - SHOWN_S) / 2)
    draw_traces(
        figure := Figure((11, 0.6 + 1.9 * max(1, len(leads))), layout="constrained"),
        result,
        recording,
        list(leads) or [0],
        start_s,
        SHOWN_S,
    )
    page.figure("traces", figure, "The middle of the recording, to print.", folded=True)
    page.heading("Rate and signal quality")
    page.figure(
        "rate",
        rate_plot(result),
        "The fetal rate on the FIGO 2015 bands for a baseline (green: normal; red: pathological), the confidence of "
        "the "
        "fetal beats, and the mother's rate. A gap is lost signal.",
    )
    page.figure("quality", quality_plot(analysis), "How alike the fetal complexes are in each lead, for each 10 s.")
    if result.median_fhr_bpm is not None:
        page.heading("Rhythm")
        measures = analysis.rhythm.variability
        page.facts(
            [(name, f"{number(measures[f'{name.lower()}_ms'], 1)} ms") for name in ("SDNN", "RMSSD", "SD1", "SD2")]
        )
        page.figure(
            "rhythm",
            rhythm_plot(analysis),
            "Each interval between trusted beats, over time and against the one before it (a Poincaré plot).",
        )
    if analysis.clearest:
        page.heading("Morphology")
        if not result.keeps_st:
            page.text("This method's waveform is not true enough for P, ST or T measures. That of `default` is.")
        caption = (
            f"The clearest average, of {len(analysis.clearest.average.beats)} beats around "
            f"{analysis.clearest.time_s:.0f} s, with two standard errors."
        )
        page.figure("average_beat", average_beat_plot(analysis.clearest, leads), f"{caption} The QRS is shaded.")
        page.figure(
            "morphology",
            trend_plot(analysis.rows, leads, result.duration_s),
            "A point for each average, with its 95% interval; none where a wave is below the noise.",
        )
        _add_st_events(page, analysis)
    if analysis.spectrum:
        page.heading("Spectra")
        page.figure(
            "spectrum",
            spectrum_plot(analysis.spectrum),
            "The mean of all leads, and what a high-pass would gain. The dotted cutoff is recommended for detection.",
        )
    return page


def _add_st_events(page: Page, analysis: Analysis) -> None:
    """An ST event means little without the rate's class at that time, so they stand side by side."""
    result, known_s = analysis.result, analysis.st_trend.known_s
    trace = trace_of_beats(result.beats, result.duration_s, result.confidence)

    def class_until(end_s: float) -> str:
        assessment = assess(Trace(trace.fhr_bpm[: round(end_s * RATE_FS)]))
        return assessment.figo.name if assessment.figo else f"none ({str(assessment.reason).partition(':')[0]})"

    page.heading("ST events and CTG class")
    page.text(
        "For research only. The thresholds are those for a scalp electrode, and are unproven on the abdomen.", True
    )
    count = str(len(analysis.st_events)) if known_s >= BIPHASIC_S else "unknown"
    page.facts(
        [
            ("FIGO class", class_until(result.duration_s)),
            ("ST events", count),
            ("ST known for", f"{known_s / 60:.1f} min"),
        ]
    )
    if known_s >= BIPHASIC_S:
        caption = "All leads together, with two standard errors. Events are shaded."
        page.figure("st_trend", st_plot(analysis.st_trend, analysis.st_events, result.duration_s), caption)
    rows = [
        [
            each.event.replace("_", " "),
            *(f"{time_s / 60:.1f}" for time_s in each[1:3]),
            f"{each.size:.2f}",
            class_until(each.end_s),
        ]
        for each in analysis.st_events
    ]
    if rows:
        page.table(TextTable("ST events", ["event", "from, min", "to, min", "size", "FIGO class by then"], rows))
