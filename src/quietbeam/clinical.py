"""What a clinical lab does with beamformers. Research software, not a medical device."""

from .analysis.clinical.event_related import EventRelated, event_related
from .analysis.clinical.extent import Extent, patch_extent

__all__ = ["EventRelated", "Extent", "event_related", "patch_extent"]
