"""Models as files that run without fecgml: TorchScript, `.pt2` and ONNX."""

from fecgml.experiments.export.exportables import Exportable, exportable_of
from fecgml.experiments.export.writing import export

__all__ = ["Exportable", "export", "exportable_of"]
