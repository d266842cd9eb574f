"""Ruin with one claim a period, by methods that share nothing with the package."""

from collections import Counter
from fractions import Fraction

import numpy as np
from scipy import stats


def erlang_ruin(levels, shape=1):
    """Sums of Erlang claims stay within the levels if a Poisson process has points enough."""
    most = shape * len(levels)  # a path with this many points can never be ruined
    alive, ruined = np.ones(1), 0.0
    for n, gap in enumerate(np.diff(levels, prepend=0), 1):
        arrivals = stats.poisson.pmf(np.arange(min(most, 3 * gap + 60)), gap)
        alive = np.convolve(alive, arrivals)[:most]
        ruined += alive[: shape * n].sum()
        alive[: shape * n] = 0
    return ruined


def listed_ruin(losses, levels):
    """Follow every sum of equally likely losses, in exact arithmetic."""
    losses, alive = [Fraction(x) for x in losses], {0: 1}
    for level in map(Fraction, levels):
        moved = Counter()
        for total, ways in alive.items():
            for loss in losses:
                if total + loss <= level:
                    moved[total + loss] += ways
        alive = moved
    return float(1 - Fraction(sum(alive.values()), len(losses) ** len(levels)))


def whole_number_ruin(losses, levels):
    """Equally likely losses that are whole numbers, by shifting and adding."""
    alive = np.ones(1)
    for level in levels:
        moved = np.zeros(int(level) + 1)
        for loss in losses:
            fits = moved[loss : loss + len(alive)]
            fits += alive[: len(fits)]
        alive = moved / len(losses)
    return 1 - alive.sum()


def rounded_ruin(tail, levels, step):
    """Claims rounded to the nearest multiple of a step, of which the levels are multiples.

    Half of the mass at a level crosses it, so the error is of second order.
    """
    ends = np.rint(np.asarray(levels) / step).astype(int)
    masses, alive = -np.diff(tail((np.arange(ends[-1] + 1) + 0.5) * step), prepend=1), np.ones(1)
    for end in ends:
        alive = np.convolve(alive, masses[: end + 1])[: end + 1]
        alive[-1] /= 2
    return 1 - alive.sum()
