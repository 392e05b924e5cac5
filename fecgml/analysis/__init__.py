"""What follows from beats: the rate, the rhythm, signal quality, the averaged beat and its measures, and spectra."""

from fecgml.analysis.averaging import AverageBeat, average_beats
from fecgml.analysis.fetal_trace import FetalTrace, fetal_trace
from fecgml.analysis.morphology import Morphology, measure, morphology
from fecgml.analysis.rate import heart_rate
from fecgml.analysis.rhythm import HeartRhythm, RhythmEvent, rhythm_of
from fecgml.analysis.signal_quality import signal_quality
from fecgml.analysis.spectrum import QRSSpectrum, qrs_spectrum
from fecgml.analysis.st_events import STEvent, STTrend, st_events, st_trend

__all__ = [
    "AverageBeat",
    "FetalTrace",
    "HeartRhythm",
    "Morphology",
    "QRSSpectrum",
    "RhythmEvent",
    "STEvent",
    "STTrend",
    "average_beats",
    "fetal_trace",
    "heart_rate",
    "measure",
    "morphology",
    "qrs_spectrum",
    "rhythm_of",
    "signal_quality",
    "st_events",
    "st_trend",
]
