"""docs/results/waveform.md: how true the extracted waveforms are."""

import pandas as pd

from benchmarks import noise_levels, scalp_check, t_wave
from benchmarks.results import published
from benchmarks.results.beats import FOUR_LEADS, NETWORKS
from benchmarks.results.families import STRESSED
from benchmarks.results.lab import Experiment, Lab
from benchmarks.results.tables import Scores, code, frame_table, listed, number, percent, ranked, table
from fecgml.analysis.spectrum import CUTOFFS_HZ

COMPARED = *NETWORKS, "neural", "default", "rls"
WITH_WAVEFORMS = (
    *("default", "neural", *NETWORKS, "template", "template_mean", "template_scaled", "matched_filter_paper"),
    *("kalman", "pica", "anfis", "anfis_paper", "subtract", "esn", "rls", "nlms", "lms", "ica", "jade", "pca"),
)
THESIS = "ica_rls_wt"
EVERY_THIRD = "a01,a04,a07,a10,a13,a16,a19,a22,a25,a31,a39,a45,a53,a59,a65,a73,r04,r10"
VENTRICULAR = Experiment(
    "ventricular", f"compare data=benchmark extractors=[{listed(COMPARED)}] stress=one_lead_ventricular"
)
SHAPES = Experiment(
    "shapes",
    f"compare data=benchmark data.records=[{EVERY_THIRD}] stress=shape extractors=[{listed(WITH_WAVEFORMS)}]",
    f"compare -m data=benchmark data.records=[{listed(EVERY_THIRD.split(',')[::3])}] stress=shape "
    f"extractors=[{THESIS}] extractor.{THESIS}.waveform_from=run,leads",
)
SIMULATED = Experiment(
    "like_real", f"compare data=like_real extractors=[{listed(WITH_WAVEFORMS)},{THESIS},ica_anfis_wt]"
)
SCALP = Experiment(
    "scalp", "train experiment=waveform task.target=scalp data=adfecgdb split=leave_one_out trainer.max_epochs=2"
)


def networks(lab: Lab) -> dict:
    sinus, ventricular = lab.contests(STRESSED)["one_lead_sinus"], lab.contest(VENTRICULAR)
    rows = [
        [
            code(name),
            each.with_interval(),
            (own := Scores(ventricular, name)).with_interval(),
            own.mean("wrong_rate", 0),
        ]
        for name, each in ranked(sinus, COMPARED).items()
    ]
    leads = [Scores(each, "default").mean("si_sdr_in_db") for each in (sinus, ventricular)]
    head = "", "sinus rhythm (95%)", "with ventricular beats (95%)", "wrong rates there, %"
    return {"command": VENTRICULAR, "table": table(head, [*rows, ["the lead itself", *leads, "–"]])}


def slopes(lab: Lab) -> dict:
    contest = lab.contest(SHAPES)
    scores = {code(name): each for name, each in ranked(contest, WITH_WAVEFORMS, "t_qrs_slope").items()}
    scores[f"{code(THESIS)}, on six of the records"] = Scores(contest, THESIS, "waveform_from=run")
    scores["the same, with `waveform_from=leads`"] = Scores(contest, THESIS, "waveform_from=leads")
    metrics = "t_qrs_slope", "qrs_width_slope", "ventricular_correlation"
    rows = ([name, *(each.mean(key, 2) for key in metrics), each.mean()] for name, each in scores.items())
    head = "", "T/QRS slope", "QRS width slope", "a ventricular beat's correlation", "SI-SDR, dB"
    return {"command": SHAPES, "table": table(head, rows)}


def t_waves(lab: Lab) -> dict:
    rebuilt, events = lab.measured(t_wave.rebuilt), lab.measured(t_wave.events)
    rows = []
    for (true, peak_s), own in rebuilt.groupby(["true", "peak_s"], sort=False):
        known = own.dropna()
        measures = (
            number(known.t_qrs.median(), 3),
            percent(known.holds.mean(), 1),
            "±" + number(known.reach.median(), 3),
        )
        about = (true, f"{1000 * peak_s:.0f} ms") if true else ("no T wave", "–")
        rows.append([*about, len(own), percent(len(known) / len(own), 1), *(measures if true else "–––")])
    head = "true T/QRS|peak after R|averages|measured|median T/QRS|95% intervals that hold the truth|median interval"
    events["is_right"] = [list(row.found) == [row.expected] * (row.expected != "steady") for row in events.itertuples()]
    return {
        "table": table(head.split("|"), rows),
        "events": table(
            ["simulated", "recordings", "given just that event, or none if steady"],
            ([code(name), len(own), own.is_right.sum()] for name, own in events.groupby("expected", sort=False)),
        ),
    }


def averages(lab: Lab) -> dict:
    scores = ranked(lab.contest(SIMULATED), (*WITH_WAVEFORMS, THESIS, "ica_anfis_wt"), "beat_correlation")
    rows = [
        [code(name), *(each.median(key, 3) for key in ("beat_correlation", "t_qrs_error"))]
        + [percent(each.rows.t_measurable_share.median())]
        for name, each in scores.items()
    ]
    levels = {
        title: lab.measured(noise_levels.levels, name).median()
        for title, name in (("the 52 real records", "benchmark"), ("`like_real`", "like_real"))
    }
    return {
        "command": SIMULATED,
        "table": table(
            ["extractor", "correlation", "T/QRS error", "T measurable"], sorted(rows, key=lambda row: row[1])[::-1]
        ),
        "noise": frame_table("", pd.DataFrame(levels).T),
    }


def scalp(lab: Lab) -> dict:
    measures, figure, spectrum = lab.measured(scalp_check.beside_the_scalp)
    contest = lab.contest(FOUR_LEADS)
    scores = {code(name): Scores(contest, name) for name in ("unet", "neural", "kalman", "default", "anfis", "rls")}
    scores["a U-Net trained towards other subjects' scalp leads"] = Scores(lab.contest(SCALP), "unet")
    correlations = pd.DataFrame({name: each.by_record("scalp_correlation").dropna() for name, each in scores.items()})
    cutoffs = [
        ["fetal power kept", *(number(each, 2) for each in spectrum.kept_share().flatten().tolist())],
        ["in the paper", *published.POWER_KEPT],
        ["SNR gain", *map(number, spectrum.snr_gain().flatten().tolist())],
        ["in the paper", *published.SNR_GAINS],
    ]
    return {
        "measures": frame_table("record", measures, [0, 0, 0, 0, 1, 1, 0]),
        "scalp_check": figure,
        "command": SCALP,
        "correlations": frame_table("", correlations.T, 2),
        "cutoffs": table(["high-pass, Hz", *(f"{each:g}" for each in CUTOFFS_HZ)], cutoffs),
        "cutoff": f"{spectrum.recommended_cutoff_hz():g}",
    }
