"""One small reader for each database, which owns that database's quirks."""

from typing import Any

from fecgml.data.datasets.adfecgdb import ADFECGDB
from fecgml.data.datasets.base import Dataset
from fecgml.data.datasets.challenge2013 import Challenge2013
from fecgml.data.datasets.combined import Combined
from fecgml.data.datasets.ctu_uhb import CTUUHB
from fecgml.data.datasets.false_signals import FalseSignals
from fecgml.data.datasets.fhrma import FHRMA
from fecgml.data.datasets.folder import Folder
from fecgml.data.datasets.ptb_xl import PTBXL
from fecgml.data.datasets.silesia import Silesia
from fecgml.data.datasets.simulated import SimulatedDataset
from fecgml.data.datasets.traces import Traces
from fecgml.data.datasets.unlabelled import NIFEADB, NIFECGDB, NInFEA
from fecgml.data.datasets.windows import LabelledWindows
from fecgml.targets import instantiate, named_config

__all__ = [
    "ADFECGDB",
    "CTUUHB",
    "FHRMA",
    "NIFEADB",
    "NIFECGDB",
    "PTBXL",
    "Challenge2013",
    "Combined",
    "Dataset",
    "FalseSignals",
    "Folder",
    "LabelledWindows",
    "NInFEA",
    "Silesia",
    "SimulatedDataset",
    "Traces",
    "load_dataset",
]


def load_dataset(name: str, **settings: Any) -> Dataset:
    """A dataset, to iterate over or to index.

    Parameters
    ----------
    name
        From `fecgml list`.
    **settings
        Such as `records=["a01", "a02"]`, or `path=` for `folder`.
    """
    dataset: Dataset = instantiate(named_config("data", name) | settings)
    return dataset
