"""The experiments of the five works behind the methods, rerun with the product's own functions."""

from collections.abc import Callable

from . import cheyne, cheyne_studies, moiseev, rana, sekihara, sekihara_studies, talk
from .bench import Setup
from .findings import Finding

PAPERS: dict[str, tuple[Callable[[Setup], Finding], ...]] = {
    "sekihara": (
        sekihara.kernels,
        sekihara.three_sources,
        sekihara_studies.auditory,
        sekihara_studies.desynchronisation,
        sekihara.point_spread,
    ),
    "talk": (talk.short_control, talk.imperfect_control),
    "moiseev": (moiseev.noise_weights,),
    "rana": (rana.cross_talk,),
    "cheyne": (
        cheyne.depth_bias,
        cheyne.resolution,
        cheyne.correlation,
        cheyne_studies.jitter,
        cheyne.orientation,
        cheyne.projection,
        cheyne_studies.patch_size,
    ),
}
