"""What `quietbeam erb` does."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.clinical.event_related import EventRelated, event_related
from ..io.tables import write_table
from ..report.movie import write_movie
from .clinical import Job
from .head import lead_field
from .load import load
from .settings import Span
from .write import peak_columns, write_image, write_time_courses


@dataclass(frozen=True, kw_only=True)
class ErbOptions:
    """The options of `quietbeam erb`."""

    active: Span
    control: Span
    events: tuple[str, ...] = ()
    versus: tuple[str, ...] = ()
    band: Span | None = None
    seed: int | None = None


def erb_to_folder(job: Job, options: ErbOptions) -> EventRelated:
    """Image an evoked response sample by sample, and write every output or none."""

    def analyse() -> EventRelated:
        loaded = load(
            job.recording,
            job.reading,
            events=options.events,
            versus=options.versus,
            windows=[options.active, options.control],
            band=options.band,
        )
        return event_related(
            loaded.data,
            lead_field(loaded.data.info, job.head),
            active=options.active,
            control=options.control,
            band=loaded.band,
            versus=loaded.versus,
            seed=options.seed or 0,
        )

    return job.run("erb", options, analyse, _write)


def erb_columns(result: EventRelated) -> dict[str, list[Any]]:
    """The columns of ``peaks.tsv``."""
    return {name: cells for name, cells in peak_columns(result).items() if name != "radius_mm"}


def _write(result: EventRelated, folder: Path) -> None:
    write_table(folder / "peaks.tsv", erb_columns(result))
    names = [f"peak_{number}" for number in range(1, len(result.peaks) + 1)]
    write_time_courses(folder / "time_courses.tsv", result.times, names, result.time_courses)
    noise = {
        "time_s": result.times.round(7),
        "largest": np.abs(result.values).max(axis=0),
        "plus_minus": result.plus_minus,
        "noise_floor": np.full(len(result.times), result.noise_floor),
    }
    write_table(folder / "noise.tsv", noise)
    write_image(result.image, folder)
    values = result.image.values
    half = replace(result.image, values=values * (values >= values.max() / 2))
    half.to_nifti().to_filename(folder / "half_maximum.nii.gz")
    result.to_nifti().to_filename(folder / "images.nii.gz")
    write_movie(result, folder / "movie.gif")
