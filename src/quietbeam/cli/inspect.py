"""``quietbeam inspect``."""

from ..workflow.settings import Reading
from .options import Recording, command_options


@command_options
def command(recording: Recording, reading: Reading) -> None:
    """Show channels, rank, events and coregistration, and a command to start from."""
    from ..workflow.inspection import inspect_recording

    facts, suggestion = inspect_recording(recording, reading)
    width = max(map(len, facts))
    for name, text in facts.items():
        print(f"{name:{width}}  {text}")
    print(f"\nTo start from, with windows to suit your response:\n\n{suggestion}")
