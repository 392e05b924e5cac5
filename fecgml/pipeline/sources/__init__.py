"""The repeating sources of a recording, and their roles: mother, fetus, machine, or a wave of another source."""

from fecgml.pipeline.sources.machines import MachineSearch
from fecgml.pipeline.sources.memory import Sources
from fecgml.pipeline.sources.mother import MotherSearch
from fecgml.pipeline.sources.roles import Roles

__all__ = ["MachineSearch", "MotherSearch", "Roles", "Sources"]
