"""From a recording to an Extraction: shared stages, and one module for each family of methods."""

from fecgml.extractors.adaptive import LMS, NLMS, RLS, Subtract
from fecgml.extractors.anfis import ANFIS
from fecgml.extractors.api import build_extractor, extract
from fecgml.extractors.base import Extraction, Extractor, Status
from fecgml.extractors.higher_order import HigherOrder
from fecgml.extractors.hybrid import Hybrid
from fecgml.extractors.ica import ICA
from fecgml.extractors.learnt import LearntCanceller
from fecgml.extractors.matched_filter import MatchedFilter
from fecgml.extractors.neural import Neural
from fecgml.extractors.staged import StagedExtractor
from fecgml.extractors.stages.mother import Mother
from fecgml.extractors.template import Template, Wiener
from fecgml.extractors.thesis import ThesisHybrid

__all__ = [
    "ANFIS",
    "ICA",
    "LMS",
    "NLMS",
    "RLS",
    "Extraction",
    "Extractor",
    "HigherOrder",
    "Hybrid",
    "LearntCanceller",
    "MatchedFilter",
    "Mother",
    "Neural",
    "StagedExtractor",
    "Status",
    "Subtract",
    "Template",
    "ThesisHybrid",
    "Wiener",
    "build_extractor",
    "extract",
]
