"""Compiled CPU forms of the recursions over time.

Each stands in for one torch function, which still serves gradients, large batches on a GPU, and TorchScript.
`torch_only()`, or FECGML_COMPILED=0 in the environment, forces the torch forms.
"""

from fecgml.functional.compiled import break_even
from fecgml.functional.compiled.dispatch import compiled_by, may_write_in_place, on_host, torch_only
from fecgml.functional.compiled.shapes import checks_shapes

__all__ = ["break_even", "checks_shapes", "compiled_by", "may_write_in_place", "on_host", "torch_only"]
