"""Abdominal recordings from two moving dipoles, with their true beats and clean sources."""

from fecgml.data.simulator.scene import Simulated, simulate
from fecgml.data.simulator.settings import Simulation

__all__ = ["Simulated", "Simulation", "simulate"]
