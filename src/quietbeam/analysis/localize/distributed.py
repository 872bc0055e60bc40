"""How well dipoles describe a response."""

from ...base.advice import argument
from ...base.notes import record_choice, warn
from ...inverse.source_selection import FittedSource, SourceSelector

MUCH_UNEXPLAINED = 0.25  # share of a response; more is a large field, and gets a warning; tuned


def judge_fit(selector: SourceSelector, found: list[FittedSource]) -> bool:
    """Record the share of the response that the sources leave, and say whether that is much."""
    if not found:
        return False
    share = selector.unexplained(found)
    record_choice("unexplained share", round(share, 3), "of the response, beyond its noise")
    if share < MUCH_UNEXPLAINED or selector.n_sources is not None:
        return False
    record_choice("distributed", True, f"the dipoles leave {share:.0%} of the response")
    warn(
        f"The dipoles leave {share:.0%} of the response unexplained, and that is no noise. The "
        "activity may be widespread, or the head model far off. The peaks then mark where it is "
        f"strongest. Read the image, try a shorter window, or set {argument('n_sources')}."
    )
    return True
