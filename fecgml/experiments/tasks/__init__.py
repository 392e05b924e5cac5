"""What a model is trained to do, and how it is then scored."""

from fecgml.experiments.tasks.base import Batch, ExtractionTask, Task
from fecgml.experiments.tasks.cancellation import Cancellation

__all__ = ["Batch", "Cancellation", "ExtractionTask", "Task"]
