"""Simulated recordings whose sources are known."""

from .helmets import helmet
from .recordings import add, epochs, raw
from .sources import Dipole, Oscillation, Patch, Pulse, time_courses

__all__ = [
    "Dipole",
    "Oscillation",
    "Patch",
    "Pulse",
    "add",
    "epochs",
    "helmet",
    "raw",
    "time_courses",
]
