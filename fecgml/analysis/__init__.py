"""What follows from beats: the rate, the averaged beat and its measures, and spectra."""

from fecgml.analysis.averaging import AverageBeat, average_beats
from fecgml.analysis.morphology import Morphology, measure, morphology
from fecgml.analysis.rate import heart_rate
from fecgml.analysis.spectrum import QRSSpectrum, qrs_spectrum

__all__ = [
    "AverageBeat",
    "Morphology",
    "QRSSpectrum",
    "average_beats",
    "heart_rate",
    "measure",
    "morphology",
    "qrs_spectrum",
]
