"""What `WindowedExtractor.extract_window` is told of its place in the recording."""

from fecgml.pipeline.windows import Window

__all__ = ["Window"]
