"""Choosing k and α, or checking those that were given."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...base.advice import argument
from ...base.errors import InputError, listing
from ...base.notes import record_choice
from ...base.types import Array
from ...core import nulling
from .result import RegionTrade

REFERENCE = 10e-9  # A·m: the moment that the SNR is given for
_WHY = "for each region in turn, from the trade between leak and SNR"


class Solution(NamedTuple):
    """Weights in the whitened space, and where the method has them, each region's k and α."""

    method: str
    weights: Array
    components: Array | None = None
    alpha: Array | None = None
    trade: RegionTrade | None = None


def solve(
    problem: nulling.NullingBeamformer,
    names: Sequence[str],
    method: str,
    count: int | None,
    alpha: float | None,
) -> Solution:
    """The weights of any of the beamformers, with what was left open chosen and noted."""
    if method in ("lcmv", "soft"):
        return Solution(method, problem.lcmv() if method == "lcmv" else problem.soft())
    solved = _tune(problem, names, count, 0.0 if method == "nulling" else alpha)
    if method == "auto" and count is None and alpha is None:
        if not problem.is_worthwhile(solved.weights):
            why = "at any k and α, exact nulls leave most of these regions leaky or lost in noise"
            record_choice("method", "soft", why)
            return Solution("soft", problem.soft())
        record_choice("method", solved.method, "it keeps both leak and noise low for most regions")
    if count is None:
        record_choice("components", np.asarray(solved.components).tolist(), _WHY)
    if alpha is None and method != "nulling":
        record_choice("alpha", np.asarray(solved.alpha).tolist(), _WHY)
    return solved._replace(method=method) if method == "nulling" else solved


def _tune(
    problem: nulling.NullingBeamformer, names: Sequence[str], count: int | None, alpha: float | None
) -> Solution:
    counts = np.array(nulling.COUNTS if count is None else [count])
    alphas, is_open = problem.alphas(), alpha is None
    if alpha is not None:
        _check_alpha(problem, names, alpha)
        alphas = np.union1d(alphas, [alpha]) if alpha else np.zeros(1)
    scores = nulling.explore(problem, counts.tolist(), alphas)
    allowed = np.flatnonzero(is_open | (alphas == alpha))
    candidates = nulling.Scores(*(part[:, allowed] for part in scores))
    if np.isnan(candidates.snr).all():
        raise _too_many(problem, names, problem.select(counts[0], alphas[allowed[-1]]))
    rows, columns = nulling.best_settings(candidates)
    ks, chosen = counts[rows], alphas[allowed[columns]]
    weights = np.empty((len(names), len(problem.whitener)))
    for k, a in set(zip(ks, chosen, strict=True)):
        users, solved = (ks == k) & (chosen == a), problem.nulling(problem.select(k, a))
        assert solved is not None
        weights[users] = solved[users]
    trade = RegionTrade(counts, alphas, scores.leak, scores.snr * REFERENCE)
    return Solution("suppression", weights, ks, chosen, trade)


def _check_alpha(problem: nulling.NullingBeamformer, names: Sequence[str], alpha: float) -> None:
    limits = problem.alpha_limits()
    if lost := [name for name, limit in zip(names, limits, strict=True) if alpha >= limit]:
        raise InputError(
            f"{argument('alpha', alpha)} suppresses every component of {listing(lost)}. Keep it "
            "below "
            f"{0.995 * limits.min():.3g}, or leave it to be chosen."
        )


def _too_many(
    problem: nulling.NullingBeamformer, names: Sequence[str], kept: list[Array]
) -> InputError:
    total, rank = sum(map(len, kept)), len(problem.whitener)
    if total > rank:
        most = rank // len(names)
        remedy = f"Ask for {most} components at most, or use" if most else "Use"
        return InputError(
            f"The regions {listing(names)} need {total} constraints, but the data's rank is "
            f"{rank}. {remedy} fewer regions or the method soft."
        )
    alike = nulling.off_diagonal(problem.similarity)
    p, q = divmod(int(alike.argmax()), len(alike))
    return InputError(
        f"The regions' {total} constraints contradict each other; {names[p]} and {names[q]} are "
        "the most alike. Ask for fewer components, or merge these regions."
    )
