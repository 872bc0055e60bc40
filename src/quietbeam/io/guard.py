"""What every reader shares: MNE's warnings become notes, and its failures one clear line."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import mne

from ..base.errors import InputError, QuietbeamWarning
from ..base.files import PathLike
from ..base.notes import warn

# Files may have any name, and participants.tsv any columns.
_IRRELEVANT = ("does not conform to MNE naming conventions", "Unable to map the following column")


@contextmanager
def reading(path: PathLike, what: str) -> Iterator[None]:
    """Guard a block that reads ``path``, which should be ``what``, such as "a BEM solution"."""
    if not Path(path).exists():
        raise InputError(f"{path} does not exist. Check the path.")
    logger, mute = logging.getLogger("mne"), lambda record: False  # MNE may log its warnings too.
    logger.addFilter(mute)
    try:
        with mne.use_log_level("WARNING"), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # MNE's readers raise every kind on a damaged file.
        raise InputError(
            f"Cannot read {path} as {what} ({one_line(error) or type(error).__name__}). If the "
            "program that wrote it opens it, export it from there in another format. If not, it "
            "may be incomplete, so copy it again."
        ) from error
    finally:
        logger.removeFilter(mute)
    for warning in caught:
        text = one_line(warning.message)
        if issubclass(warning.category, QuietbeamWarning):
            warnings.warn(warning.message, stacklevel=3)
        elif issubclass(warning.category, RuntimeWarning | UserWarning) and not any(
            part in text for part in _IRRELEVANT
        ):
            warn(f"{Path(path).name}: {text}")


def one_line(message: object) -> str:
    """A message without its line breaks."""
    return " ".join(str(message).split())


def need_parts(whole: Path, *parts: Path) -> None:
    """Refuse a recording that lacks one of its files."""
    if missing := [part.name for part in parts if not part.exists()]:
        raise InputError(f"{whole} lacks {', '.join(missing)}. Copy the whole recording again.")


def truncated(path: Path) -> InputError:
    """The error for a file that ends too early."""
    return InputError(f"{path} is truncated: it ends before its data do. Copy it again.")
