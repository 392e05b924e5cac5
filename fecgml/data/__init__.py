"""Recordings, their files, datasets and the simulator."""

from fecgml.data.beat_files import read_beats
from fecgml.data.datasets import Dataset, load_dataset
from fecgml.data.leads import Role
from fecgml.data.reading import read
from fecgml.data.recording import Recording
from fecgml.data.simulator import Simulated, Simulation, simulate
from fecgml.data.traces import Trace, read_trace

__all__ = [
    "Dataset",
    "Recording",
    "Role",
    "Simulated",
    "Simulation",
    "Trace",
    "load_dataset",
    "read",
    "read_beats",
    "read_trace",
    "simulate",
]
