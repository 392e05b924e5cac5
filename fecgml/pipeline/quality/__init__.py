"""How far to believe a train of beats, and why beats are missing."""

from fecgml.pipeline.quality.confidence import Quality
from fecgml.pipeline.quality.identity import Identity, LoneHeart
from fecgml.pipeline.quality.status import Status

__all__ = ["Identity", "LoneHeart", "Quality", "Status"]
