"""What a clinical lab does with beamformers. Research software, not a medical device."""

from .analysis.clinical.differential import differential, time_frequency_image
from .analysis.clinical.differential_result import BandPeak, Differential, TimeFrequencyImage
from .analysis.clinical.event_related import event_related
from .analysis.clinical.event_related_result import EventRelated
from .analysis.clinical.extent import Extent, patch_extent
from .analysis.clinical.laterality import Laterality, laterality
from .analysis.clinical.spikes.analyse import spikes
from .analysis.clinical.spikes.marked import marked_spikes
from .analysis.clinical.spikes.result import Spikes, SpikeSource
from .report.movie import write_movie

__all__ = [
    "BandPeak",
    "Differential",
    "EventRelated",
    "Extent",
    "Laterality",
    "SpikeSource",
    "Spikes",
    "TimeFrequencyImage",
    "differential",
    "event_related",
    "laterality",
    "marked_spikes",
    "patch_extent",
    "spikes",
    "time_frequency_image",
    "write_movie",
]
