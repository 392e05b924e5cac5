"""Scores against a reference, and statistics over subjects."""

from fecgml.metrics.agreement import Agreement, bland_altman, rate_agreement
from fecgml.metrics.beats import BeatScore, match_beats, score_beats
from fecgml.metrics.roc import class_metrics
from fecgml.metrics.statistics import bootstrap_interval, holm, paired_p_value
from fecgml.metrics.waveform import correlation, snr_db

__all__ = [
    "Agreement",
    "BeatScore",
    "bland_altman",
    "bootstrap_interval",
    "class_metrics",
    "correlation",
    "holm",
    "match_beats",
    "paired_p_value",
    "rate_agreement",
    "score_beats",
    "snr_db",
]
