"""``quietbeam inspect``."""

from dataclasses import dataclass
from pathlib import Path

from .command import Command, group
from .options import ReadOptions, recording_argument


@dataclass(frozen=True, kw_only=True)
class InspectOptions(Command):
    """Show channels, rank, events and coregistration, and a command to start from."""

    name = "inspect"

    recording: Path = recording_argument()
    reading: ReadOptions = group(ReadOptions)

    def execute(self) -> None:
        from .inspection import inspect_recording

        facts, suggestion = inspect_recording(self.recording, self.reading)
        width = max(map(len, facts))
        for name, text in facts.items():
            print(f"{name:{width}}  {text}")
        print(f"\n{suggestion}")
