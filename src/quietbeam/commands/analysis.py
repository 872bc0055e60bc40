"""What the commands that analyse a recording have in common."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from ..base.advice import flag
from ..base.choices import FRAMES
from ..base.errors import InputError
from ..base.heuristics import TRIAL_MARGIN
from ..base.treatment import treatment
from .command import Command, group, option
from .limits import LIMITS, read_limits
from .options import (
    HeadOptions,
    ImageOutputOptions,
    OutputOptions,
    ReadOptions,
    method_option,
    recording_argument,
    seed_option,
)
from .spellings import BAND, COUNT, FILE, NAMES, REGION, WINDOW, Spelling

if TYPE_CHECKING:
    from ..base.types import Band, Window
    from ..inverse.statistics import Statistics

_WINDOW = "in seconds, such as {}; start and end stand for the ends of the data."
ACTIVE_HELP = f"The window of interest, {_WINDOW.format('0.05 0.15')}"
REGION_SPELLINGS = (
    "a sphere in mm (X Y Z or X,Y,Z, then :RADIUS if not 10), a parcellation (aparc, or "
    "aparc:NAME,NAME), a .label file, an atlas (aal:NAME, .nii.gz, .mgz) or a table of positions"
)
PREFIXES = f"In front, NAME= names it, and {', '.join(f'{f}:' for f in FRAMES)} give its frame."


@dataclass(frozen=True, kw_only=True)
class AnalysisCommand(Command):
    """From a recording to a folder of results. A study can run any of these."""

    recording: Path = recording_argument()
    more_runs: tuple[Path, ...] = option(
        Spelling(Path, "RUN..."), "More runs of the same person, to pool.", (), positional=True
    )
    null: tuple[str, ...] = method_option(
        REGION,
        f"What no filter may pass: an artefact (-proj.fif, -ave.fif), {REGION_SPELLINGS}.",
        (),
    )
    reject: str = option(
        LIMITS,
        "Which trials or stretches to leave out: auto takes those that are far louder than the "
        "rest and do not look like brain activity. Or none, or those above peak-to-peak "
        "limits such as mag=4000fT,grad=4000fT/cm,eeg=150uV.",
        "auto",
        panel="Recording",
    )
    reading: ReadOptions = group(ReadOptions)
    head: HeadOptions = group(HeadOptions)
    output: OutputOptions = group(ImageOutputOptions)

    def check(self) -> None:
        """Refuse all that can be refused without opening a file."""
        from ..sensors.rejection import check_reject

        super().check()
        check_reject(read_limits(self.reject))
        for k, path in enumerate(self.more_runs, 1):
            if not path.exists():
                raise InputError(
                    f"{path} was taken for another run, but there is no such file. If it belongs "
                    "to an option, join the values with commas."
                )
            if path.resolve() in [earlier.resolve() for earlier in self.runs[:k]]:
                raise InputError(f"{path} is given twice, which would count as new evidence.")
        if self.more_runs and (self.reading.event_table or self.reading.markers):
            raise InputError(
                f"{'--markers' if self.reading.markers else '--event-table'} describes one run, "
                f"and there are {len(self.runs)}. Keep each run's events and head position in its "
                "own file, or beside it as in BIDS."
            )

    @property
    def runs(self) -> tuple[Path, ...]:
        """The files of the recording."""
        return self.recording, *self.more_runs

    @abstractmethod
    def run(self) -> Any:
        """Read the recording, and return the analysis's result."""

    @abstractmethod
    def write(self, result: Any, folder: Path) -> None:
        """Write the result's own files. Archive, DICOM and report are written for it."""

    @abstractmethod
    def summary(self, result: Any) -> str:
        """What is printed."""

    def execute(self) -> None:
        """Analyse, write every output or none, and print the outcome."""
        from .folder import run_to_folder

        result = run_to_folder(self)
        print(*treatment(result.notes), self.summary(result), sep="\n")
        print(
            f"Results are in {self.output.out}"
            + (": open report.html." if self.output.report else ".")
        )


@dataclass(frozen=True, kw_only=True)
class OngoingCommand(AnalysisCommand):
    """A command that takes continuous data or single trials as they are, with no control."""

    events: tuple[str, ...] = option(
        NAMES, "Take only the trials of these codes or names.", (), aliases=("--condition",)
    )
    active: Window | None = option(
        WINDOW, f"The part of the data or of each trial to take, {_WINDOW.format('0 4')}"
    )

    @property
    def carried(self) -> tuple[str, ...]:
        """The channels that are read beside the sensors."""
        return ()

    def check(self) -> None:
        """Refuse all that can be refused without opening a file."""
        from ..sensors.windows import as_pair

        super().check()
        if self.active:
            as_pair("--active", self.active, "s")

    @abstractmethod
    def check_data(self, data: Any) -> None:
        """Refuse options that do not suit the data, before a slow head model is built."""

    def data(self) -> Any:
        """The recording, once it is checked."""
        from .load import load_ongoing

        data = load_ongoing(self.runs, self.reading, self.events, self.active, self.carried)
        self.check_data(data)
        return data

    @cached_property
    def inputs(self) -> dict[str, Any]:
        """The arguments that every such analysis takes, read from their files."""
        from .head import lead_field
        from .region_spec import read_nulls

        null, data = read_nulls(self.null, self.head), self.data()
        forward = lead_field(data.info, self.head)
        return dict(data=data, forward=forward, null=null, reject=read_limits(self.reject))


@dataclass(frozen=True, kw_only=True)
class ContrastCommand(AnalysisCommand):
    """A command that sets a window against a control."""

    active: Window = option(WINDOW, ACTIVE_HELP, needed=True)
    control: Window | None = option(
        WINDOW, f"The window with background only, {_WINDOW.format('-0.2 0')}"
    )
    control_file: Path | None = option(FILE, "A recording or a covariance, as the control.")
    events: tuple[str, ...] = option(
        NAMES, "Codes or names, such as 1,2; or an average's name.", (), aliases=("--condition",)
    )
    versus: tuple[str, ...] = option(NAMES, "A second condition, to contrast with --events.", ())
    band: Band | None = option(BAND, "In Hz, as 8 13 or 8-13; none stands for an open end.")

    needs_control: ClassVar[bool] = True
    margin: ClassVar[float] = TRIAL_MARGIN

    @property
    def sought(self) -> str:
        """The response: "evoked", or a change of power."""
        return getattr(self, "response", "evoked")

    def check(self) -> None:
        """Refuse all that can be refused without opening a file."""
        from ..sensors.windows import as_pair

        super().check()
        for name, unit in (("active", "s"), ("control", "s"), ("band", "Hz")):
            if ends := getattr(self, name):
                as_pair(flag(name), ends, unit)
        names = ["control", "control_file", *["versus"] * (self.sought != "evoked")]
        given = [flag(name) for name in names if getattr(self, name)]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each give the control. Keep one control.")
        if not given and self.needs_control:
            raise InputError(
                "There is no control. Give one control: a window with background only as --control "
                "(such as -0.2 to 0 s), or a recording or covariance as --control-file"
                + (", or a second condition as --versus." if "versus" in names else ".")
            )

    def conditions(self) -> tuple[Any, Any]:
        """The data, and the second condition if there is one."""
        from .load import load

        return load(
            self.runs,
            self.reading,
            events=self.events,
            versus=self.versus,
            windows=[self.active, self.control],
            response=self.sought,
            margin=self.margin,
        )

    @cached_property
    def inputs(self) -> dict[str, Any]:
        """The arguments that every such analysis takes, read from their files."""
        from ..prepare.spec import ContrastSpec
        from .head import lead_field
        from .load import load_control
        from .region_spec import read_nulls

        null = read_nulls(self.null, self.head)
        data, versus = self.conditions()
        file = self.control_file
        contrast: dict[str, Any] = dict(
            data=data,
            active=self.active or (None, None),
            control=load_control(file, self.reading) if file else self.control,
            band=self.band,
            versus=versus,
            reject=read_limits(self.reject),
        )
        # A mistake in these shows before a slow head model is built.
        ContrastSpec.of(**contrast, response=self.sought, needs_control=self.needs_control)
        return contrast | dict(forward=lead_field(data.info, self.head), null=null)


@dataclass(frozen=True, kw_only=True)
class PermutationCommand(ContrastCommand):
    """A contrast command that has a permutation test."""

    permutations: int = method_option(COUNT, "For p-values.", 499)
    seed: int = seed_option()

    @property
    def statistics(self) -> Statistics:
        """The options of resampling."""
        from ..inverse.statistics import Statistics

        return Statistics(permutations=self.permutations, seed=self.seed)

    def check(self) -> None:
        """Refuse all that can be refused without opening a file."""
        super().check()
        _ = self.statistics
