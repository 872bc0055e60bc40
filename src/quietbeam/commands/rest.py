"""``quietbeam rest``."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..base.choices import LEAKAGE
from ..base.errors import InputError
from .analysis import PREFIXES, REGION_SPELLINGS, OngoingCommand
from .command import option
from .options import method_option
from .spellings import BAND, BANDS, FILE, NAME, REGION, read_bands
from .terminal import format_table

if TYPE_CHECKING:
    from ..analysis.rest.result import Rest
    from ..base.types import Band


@dataclass(frozen=True, kw_only=True)
class RestOptions(OngoingCommand):
    """Map the rhythms of ongoing activity, and the networks between regions."""

    name = "rest"

    bands: tuple[str, ...] = option(
        BANDS,
        "Names or pairs in Hz, such as alpha,mu=9-12,15-30. Default: delta,theta,alpha,beta,gamma.",
        (),
        aliases=("--band",),
    )
    regions: tuple[str, ...] = option(
        REGION,
        f"A region: {REGION_SPELLINGS}. {PREFIXES} Default: aal's cortex; none for maps alone.",
        (),
    )
    empty_room: Path | None = option(FILE, "A recording whose power is subtracted from the maps.")
    peak_band: Band = method_option(BAND, "Where the peak frequency is sought.", (6.0, 14.0))
    leakage: str = method_option(
        NAME,
        "Pairs are always orthogonalised, and multi-source filters keep out other regions too.",
        LEAKAGE[0],
        choices=LEAKAGE,
    )

    def _bands(self) -> dict[str, Any] | None:
        found = {}
        for word in (word.strip() for text in self.bands for word in text.split(",")):
            name, _, edges = word.rpartition("=")
            is_name = edges.isalpha()
            name = name or (
                edges.lower() if is_name else f"{edges}Hz".replace(" ", "").replace("–", "-")
            )
            if name in found:
                raise InputError(f"--bands names {name} twice. Give each band once.")
            found[name] = edges.lower() if is_name else read_bands([edges])[0]
        return found or None

    def check(self) -> None:
        super().check()
        self._bands()

    def check_data(self, data: Any) -> None:
        from ..analysis.rest.analyse import frequencies_of

        frequencies_of(data.info, self._bands(), self.peak_band)

    def run(self) -> Rest:
        from ..analysis.rest.analyse import rest
        from .load import load_control
        from .region_spec import read_regions

        is_none = self.regions == ("none",)
        return rest(
            regions=None if is_none else read_regions(self.regions, self.head) or "auto",
            empty_room=self.empty_room and load_control(self.empty_room, self.reading),
            bands=self._bands(),
            peak_band=self.peak_band,
            leakage=self.leakage,
            **self.inputs,
        )

    def write(self, result: Rest, folder: Path) -> None:
        from ..io.tables import write_table
        from .tables import write_image

        write_image(result.image, folder)
        result.peak_frequency.to_nifti().to_filename(folder / "peakfrequency.nii.gz")
        for kind in ("absolute", "relative"):
            for band, image in getattr(result, kind).items():
                image.to_nifti().to_filename(folder / f"{kind}-{band}.nii.gz")
        write_table(folder / "power.tsv", result.table())
        if (regions := result.regions) is None:
            return
        write_table(folder / "connectivity.tsv", result.connections())
        write_table(folder / "regions.tsv", regions.to_data_frame().to_dict("list"))
        if len(regions.time_courses) > 1:
            regions.to_epochs().save(folder / "timecourses-epo.fif", verbose="error")
        else:
            regions.to_raw().save(folder / "timecourses-raw.fif", verbose="error")

    def summary(self, result: Rest) -> str:
        return format_table({k: v[: len(result.bands)] for k, v in result.table().items()})
