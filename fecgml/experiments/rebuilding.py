"""The released import path of what is now in `scenes`."""

from fecgml.experiments.scenes.cases import beats_of, mother_alone, with_rhythm, with_t_wave, with_twin
from fecgml.experiments.scenes.parts import Parts, taken_apart

__all__ = ["Parts", "beats_of", "mother_alone", "taken_apart", "with_rhythm", "with_t_wave", "with_twin"]
