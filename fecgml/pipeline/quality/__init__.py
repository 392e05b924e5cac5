"""How far to believe a train of beats, and which heart is whose."""

from fecgml.pipeline.quality.confidence import Quality
from fecgml.pipeline.quality.identity import Identity
from fecgml.pipeline.quality.lone_heart import LoneHeart
from fecgml.pipeline.quality.status import Status

__all__ = ["Identity", "LoneHeart", "Quality", "Status"]
