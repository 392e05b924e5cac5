"""The metrics of one extraction, as a row of results."""

import hashlib
import math
from dataclasses import asdict, replace
from itertools import permutations
from typing import Any, cast

import torch
from torch import Tensor

from fecgml.analysis import rhythm_of
from fecgml.data import Recording
from fecgml.experiments.store import BY_LEADS, Row
from fecgml.experiments.waveform_scores import averaged_beat_row, true_waveform, waveform_row
from fecgml.extractors import Extraction
from fecgml.extractors.result import changed
from fecgml.extractors.running import JobResult
from fecgml.limits import LONGEST_FETAL_RR_S
from fecgml.metrics import match_beats, rate_agreement, score_beats, smoothed_rates
from fecgml.metrics.beats import COINCIDENT_S, CONFIDENCE_BANDS, TOLERANCE_S, are_scored
from fecgml.nn.checkpoints import checkpoint_path
from fecgml.pipeline.beats import distance_to_nearest
from fecgml.pipeline.quality.rate import median_rate_bpm
from fecgml.pipeline.quality.status import TRUSTED
from fecgml.spans import overlaps

WRONG_RATE_SHARE = 0.1
BRIEF_METRICS = {"f1", "snr_gain_db", "si_sdr_db", "scalp_correlation"}


def data_hash(recording: Recording) -> str:
    """Of the signals and labels, and not of the name."""
    summed = hashlib.sha256(repr((recording.fs, [str(role) for role in recording.roles])).encode())
    for values in (recording.signals, recording.fetal_beats):
        if values is not None:
            summed.update(values.contiguous().numpy().data)
    if recording.unusable_s:
        summed.update(repr(recording.unusable_s).encode())
    return summed.hexdigest()[:16]


def scored_beats(recording: Recording, detected: Tensor, tolerance_s: float = TOLERANCE_S) -> tuple[Tensor, Tensor]:
    """The reference beats and the detected ones, outside the unusable stretches."""
    assert recording.fetal_beats is not None
    is_true, is_found = are_scored(recording.fetal_beats, detected, recording.unusable_s, tolerance_s)
    return recording.fetal_beats[is_true], detected.cpu()[is_found]


def _where_usable(recording: Recording, result: Extraction, tolerance_s: float) -> tuple[Recording, Extraction]:
    """Both without the beats of the unusable stretches."""
    if not recording.unusable_s:
        return recording, result
    trains = {
        key: beats for key in ("fetal_beats", "second_fetal_beats") if (beats := getattr(recording, key)) is not None
    }
    fetuses = []
    for each in result.fetuses:
        kept = are_scored(torch.cat([*trains.values()]), each.beats, recording.unusable_s, tolerance_s)[1]
        fetuses.append(changed(each, beats=each.beats[kept], confidence=each.confidence[kept]))
    usable: dict[str, Any] = {
        key: beats[~overlaps(beats.numpy(), beats.numpy(), recording.unusable_s)] for key, beats in trains.items()
    }
    return replace(recording, **usable), changed(fetuses[0], twin=fetuses[1] if result.twin else None)


def checkpoint_hash(name: str) -> str:
    return hashlib.sha256(checkpoint_path(name).read_bytes()).hexdigest()[:16]


def beat_row(reference: Tensor, detected: Tensor, maternal: Tensor, tolerance_s: float = TOLERANCE_S) -> Row:
    """Beat metrics, with the reference beats that coincide with a maternal one also counted apart."""
    score = score_beats(reference, detected, tolerance_s)
    found = torch.zeros(len(reference), dtype=torch.bool)
    found[match_beats(reference, detected, tolerance_s)[0]] = True
    coincident = distance_to_nearest(reference, maternal.cpu().double()) <= COINCIDENT_S
    return score.as_dict() | {
        "classification_rate": (score.se + score.ppv) / 2,
        "coincident_se": 100 * float(found[coincident].double().mean()),
        "apart_se": 100 * float(found[~coincident].double().mean()),
    }


def _confidence_counts(reference: Tensor, result: Extraction, tolerance_s: float) -> Row:
    """How many beats were given each band of confidence, and how many of those are right."""
    bands = torch.bucketize(100 * result.confidence, torch.tensor(CONFIDENCE_BANDS[1:]), right=True)
    right = bands[match_beats(reference, result.beats, tolerance_s)[1]]
    return {
        f"{kind}_{least}": int((members == band).sum())
        for band, least in enumerate(CONFIDENCE_BANDS)
        for kind, members in (("given", bands), ("right", right))
    }


def _trusted_row(recording: Recording, result: Extraction, tolerance_s: float) -> Row:
    """What a user would go by: the beats with a confidence of 0.5 or more, of both twins, and the rate."""
    references = [each for each in (recording.fetal_beats, recording.second_fetal_beats) if each is not None]
    trains = [each.beats[each.confidence >= TRUSTED].cpu() for each in result.fetuses]
    right = max(
        sum(score_beats(*pair, tolerance_s).tp for pair in zip(order, trains, strict=False))
        for order in permutations(references)
    )
    n_true, n_trusted = sum(map(len, references)), sum(map(len, trains))
    true_bpm = [median_rate_bpm(each, torch.ones_like(each), LONGEST_FETAL_RR_S) for each in references]
    is_wrong = any(
        rate is not None and not any(true and abs(rate / true - 1) <= WRONG_RATE_SHARE for true in true_bpm)
        for rate in (each.median_fhr_bpm for each in result.fetuses)
    )
    return {
        "trusted_f1": 200 * right / (n_true + n_trusted) if n_true else math.nan,
        "given_trusted": n_trusted,
        "right_trusted": right,
        "wrong_rate": 100.0 * is_wrong,
    }


def _by_leads(result: Extraction) -> Row:
    """An oracle's best F1 with each subset of the leads, as a mean over the minutes."""
    minutes = [each["f1_by_leads"] for each in result.choices if "f1_by_leads" in each]
    subsets = dict.fromkeys(subset for each in minutes for subset in each)
    return {f"{BY_LEADS}{key}": sum(each.get(key, 0.0) for each in minutes) / len(minutes) for key in subsets}


def _labelled_row(recording: Recording, result: Extraction, tolerance_s: float) -> Row:
    reference = cast(Tensor, recording.fetal_beats)
    row = beat_row(reference, result.beats, result.maternal_beats, tolerance_s)
    row |= asdict(rate_agreement(reference, result.beats, tolerance_s=tolerance_s))
    row["smoothed_bias_bpm"], row["smoothed_limits_bpm"] = smoothed_rates(reference, result.beats).bland_altman()
    row |= _by_leads(result)
    row |= _confidence_counts(reference, result, tolerance_s) | _trusted_row(recording, result, tolerance_s)
    return row | {"reference_bpm": 60 / float(reference.diff().median()) if len(reference) > 1 else None}


def extraction_row(recording: Recording, outcome: JobResult, tolerance_s: float = TOLERANCE_S) -> Row:
    result = outcome.or_raise()
    result = changed(result, **{key: value.cpu() for key, value in vars(result).items() if isinstance(value, Tensor)})
    row: Row = {"status": str(result.status)}
    if recording.fetal_beats is not None:
        row |= _labelled_row(*_where_usable(recording, result, tolerance_s), tolerance_s)
    row |= {"rhythm": rhythm_of(result).name, "second_fetus_suspected": 100.0 * result.second_fetus_suspected}
    row |= {"seconds": outcome.seconds, "median_fhr_bpm": result.median_fhr_bpm, "coverage": result.coverage}
    truth = true_waveform(recording, result)
    return row | waveform_row(recording, result) | ({} if truth is None else averaged_beat_row(truth, result))


def brief_row(recording: Recording, outcome: JobResult) -> Row:
    result = outcome.or_raise()
    row = {} if recording.fetal_beats is None else {"f1": score_beats(*scored_beats(recording, result.beats)).f1}
    return row | waveform_row(recording, result)
