"""From a recording to an Extraction: the named methods, as presets of the stages in `fecgml.pipeline`."""

from fecgml.extractors.adaptive import LMS, NLMS, RLS, Subtract
from fecgml.extractors.anfis import ANFIS
from fecgml.extractors.api import build_extractor, extract, extract_many
from fecgml.extractors.assembled import Assembled
from fecgml.extractors.base import Extraction, Extractor, Gap, Interference, Status
from fecgml.extractors.baselines import ESN, Kalman, PiCA
from fecgml.extractors.higher_order import HigherOrder
from fecgml.extractors.hybrid import Hybrid
from fecgml.extractors.ica import ICA
from fecgml.extractors.learnt import LearntCanceller
from fecgml.extractors.matched_filter import MatchedFilter
from fecgml.extractors.neural import Neural
from fecgml.extractors.staged import StagedExtractor
from fecgml.extractors.stages.mother import Mother
from fecgml.extractors.stream import StatusChange, Stream, Update
from fecgml.extractors.template import Template, Wiener
from fecgml.extractors.thesis import ThesisHybrid

__all__ = [
    "ANFIS",
    "ESN",
    "ICA",
    "LMS",
    "NLMS",
    "RLS",
    "Assembled",
    "Extraction",
    "Extractor",
    "Gap",
    "HigherOrder",
    "Hybrid",
    "Interference",
    "Kalman",
    "LearntCanceller",
    "MatchedFilter",
    "Mother",
    "Neural",
    "PiCA",
    "StagedExtractor",
    "Status",
    "StatusChange",
    "Stream",
    "Subtract",
    "Template",
    "ThesisHybrid",
    "Update",
    "Wiener",
    "build_extractor",
    "extract",
    "extract_many",
]
