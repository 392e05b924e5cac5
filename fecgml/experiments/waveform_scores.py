"""How near an extraction's waveform is to the true one, or to the scalp lead."""

from collections.abc import Sequence

import torch
from torch import Tensor

from fecgml.analysis import morphology
from fecgml.data import Recording, Role
from fecgml.experiments.store import EXCERPT, Row
from fecgml.extractors import Extraction
from fecgml.functional import bandpass, bridge_gaps, cut_cycles, resample
from fecgml.metrics import correlation, si_sdr_db, snr_db
from fecgml.pipeline.preprocessing import WAVEFORM_BAND_HZ

QRS_HALF_S, ISOELECTRIC_S, T_PEAK_S = 0.06, (-0.11, -0.08), 0.16
EXCERPT_S, EXCERPT_FS = 2.5, 250.0
VENTRICULAR = "ventricular"  # the annotation of such beats in a rebuilt case


def in_waveform_band(signals: Tensor, fs: float) -> Tensor:
    low_hz, high_hz = WAVEFORM_BAND_HZ
    return bandpass(bridge_gaps(signals), fs, low_hz, high_hz if high_hz < fs / 2 else None)


def true_waveform(recording: Recording, result: Extraction) -> Tensor | None:
    """If there is one, and the method made a waveform of its own."""
    truth = recording.fetal_waveform
    return truth if truth is not None and bool(truth.any()) and not result.waveform_by else None


def waveform_row(recording: Recording, result: Extraction) -> Row:
    """The SI-SDR and the correlations are means over the leads. The SNRs are of all leads together."""
    row: Row = {}
    fs = recording.fs
    if Role.SCALP in recording.roles and not result.waveform_by:
        scalp = in_waveform_band(recording.signals[recording.roles.index(Role.SCALP)], fs)
        own = result.waveform.cpu().nan_to_num()
        row["scalp_correlation"] = float(correlation(scalp, own).abs().mean())  # a lead has either polarity
    if (truth := true_waveform(recording, result)) is None:
        return row
    own = result.waveform.cpu().nan_to_num()
    shows, truth, mixture = truth.any(-1), in_waveform_band(truth, fs), in_waveform_band(recording.abdominal, fs)
    before, after = (float(snr_db(truth.flatten(), each.flatten())) for each in (mixture, own))
    return row | {
        "si_sdr_db": float(si_sdr_db(truth, own)[shows].mean()),
        "si_sdr_in_db": float(si_sdr_db(truth, mixture)[shows].mean()),
        "waveform_correlation": float(correlation(truth, own)[shows].mean()),
        "fetal_gain": float((truth * own).sum() / truth.square().sum()),
        "snr_in_db": before,
        "snr_out_db": after,
        "snr_gain_db": after - before,
        "silence_gain_db": -before,
    }


def excerpt_row(recording: Recording, result: Extraction) -> Row:
    """For the report: the middle of the lead with the largest true fetus, in µV."""
    if (truth := true_waveform(recording, result)) is None:
        return {}
    lead, fs = int(truth.square().sum(-1).argmax()), recording.fs
    given = in_waveform_band(torch.stack([recording.abdominal[lead].float(), truth[lead].float()]), fs)
    traces = resample(torch.cat([given, result.waveform[lead, None].cpu().nan_to_num()]), fs, EXCERPT_FS)
    start = traces.shape[-1] // 2
    values = traces[:, start : start + round(EXCERPT_S * EXCERPT_FS)].double().round(decimals=2).tolist()
    about = {"record": recording.name, "fs": EXCERPT_FS, "start_s": start / EXCERPT_FS}
    return {EXCERPT: about | dict(zip(("lead", "true", "extracted"), values, strict=True))}


def averaged_beat_row(truth: Tensor, result: Extraction) -> Row:
    """Medians over all averages and leads, against the plain mean of the clean, unfiltered source at those beats."""
    correlations, errors = [], []
    for measured in morphology(result):
        offsets_s, fs = measured.average.offsets_s, result.fs
        before = int((offsets_s < 0).sum())
        true = cut_cycles(truth, measured.average.beats * fs, before, len(offsets_s) - before - 1).mean(1)
        qrs, t_wave = (
            true[:, offsets_s.abs() < 0.05],
            true[:, (offsets_s > 0.1) & (offsets_s < 0.6 * measured.average.rr_s)],
        )
        t_qrs = t_wave.gather(1, t_wave.abs().argmax(1, keepdim=True))[:, 0] / (qrs.amax(1) - qrs.amin(1))
        correlations.append(correlation(true, measured.beat))
        errors.append((measured.t_qrs - t_qrs).abs())
    if not errors:
        return {}
    return {
        "beat_correlation": float(torch.cat(correlations).quantile(0.5)),
        "t_qrs_error": float(torch.cat(errors).nanquantile(0.5)),
        "t_measurable_share": float(torch.cat(errors).isfinite().float().mean()),
    }


def _mean_beats(case: Recording, result: Extraction, beats: Tensor) -> tuple[Tensor, Tensor]:
    """[truth or output, lead, offset] at the true `beats`, from the isoelectric level; and the offsets in seconds."""
    assert case.fetal_waveform is not None
    both = torch.cat([in_waveform_band(case.fetal_waveform, case.fs), result.waveform.cpu().nan_to_num()])
    before, after = round(-ISOELECTRIC_S[0] * case.fs), round((T_PEAK_S + 0.02) * case.fs)
    means = cut_cycles(both, beats * case.fs, before, after).mean(1).unflatten(0, (2, -1))
    offsets_s = torch.arange(-before, after + 1) / case.fs
    return means - means[..., offsets_s <= ISOELECTRIC_S[1]].mean(-1, keepdim=True), offsets_s


def _shape_measures(case: Recording, result: Extraction) -> Tensor:
    """[T/QRS or QRS width, truth or output, lead]. The width is the spread in time of the complex's energy."""
    assert case.fetal_beats is not None
    means, offsets_s = _mean_beats(case, result, case.fetal_beats)
    qrs, times_s = means[..., offsets_s.abs() <= QRS_HALF_S], offsets_s[offsets_s.abs() <= QRS_HALF_S]
    t_qrs = means[..., (offsets_s - T_PEAK_S).abs() <= 0.01].mean(-1) / (qrs.amax(-1) - qrs.amin(-1))
    energy = (qrs - qrs.median(-1, keepdim=True).values).square().square()
    energy = energy / energy.sum(-1, keepdim=True)
    width_s = ((energy * times_s.square()).sum(-1) - (energy * times_s).sum(-1).square()).sqrt()
    return torch.stack([t_qrs, width_s]).nan_to_num()


def shape_row(cases: Sequence[tuple[Recording, Extraction]]) -> Row:
    """Of two cases that differ in their T wave and QRS width, and one with ventricular beats. Medians over leads.

    A slope is the change in the output's measure over that in the truth's: 0 for a method that draws a typical beat.
    It is held from 0 to 2, or a record whose QRS is lost would sway the mean over records either way.
    """
    first, second, (ectopic, result) = cases
    if true_waveform(*first) is None:
        return {}
    true, own = (_shape_measures(*second) - _shape_measures(*first)).unbind(1)
    t_qrs, width = (own / true).nanquantile(0.5, -1).clamp(0, 2).tolist()
    means, offsets_s = _mean_beats(ectopic, result, ectopic.annotations[VENTRICULAR])
    kept = correlation(*means[..., offsets_s.abs() <= 1.5 * QRS_HALF_S]).quantile(0.5)
    return {"t_qrs_slope": t_qrs, "qrs_width_slope": width, "ventricular_correlation": float(kept)}
