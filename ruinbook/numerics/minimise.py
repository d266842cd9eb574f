"""The global minimum of a function that may fall abruptly but can only rise gently."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Polynomial, polynomial

from ruinbook.numerics.panels import Array

_POINTS_PER_ROUND = 192
_ROUNDS = 11
_DIPS = 16
_DEGREE = 6

# Digits are asked for only near the minimum, and only while its rivals cannot be told apart.
_ACCURACIES = (1e-3, 1e-5, 1e-7, 1e-9, 1e-11, 1e-13)


def global_minimum(
    function: Callable[[Array, float], tuple[Array, Array]],
    lower: float,
    upper: float,
    *,
    rise: float,
    marks: Array,
    tol: float,
    finest: float = _ACCURACIES[-1],
) -> tuple[float, float]:
    """Find where ``function`` is least on [lower, upper], and the error of that place.

    The function's slope is at most ``rise``, so its value at the right end of a cell bounds it
    from below on the whole cell. Cells that cannot hold the minimum are dropped. The rest are
    searched closely, and then around each dip, until the lowest dip is located within ``tol``
    or the errors in the values prevent it.

    Parameters
    ----------
    function
        Takes points and the absolute error to aim at; returns values and their errors.
    marks
        Points where the function may jump. Each is tried unless its cell has been dropped.
    finest
        The smallest error that is worth asking of ``function``.
    """
    marks, accuracies = np.append(marks, lower), iter(_ACCURACIES)
    accuracy = next(accuracies)
    x = np.linspace(lower, upper, _POINTS_PER_ROUND + 1)
    y, error = function(x, accuracy)
    place, doubt, exhausted = x[np.argmin(y)], np.inf, False
    for round_number in range(_ROUNDS):
        margin = y - error - np.min(y + error)
        cells = np.flatnonzero(margin[1:] <= rise * np.diff(x))
        untried = marks[np.isin(np.searchsorted(x, marks) - 1, cells) & ~np.isin(marks, x)]
        if round_number > 0:
            cells = np.intersect1d(cells, _beside_dips(y, error))
            cells = cells[x[cells + 1] - x[cells] > tol]
        if doubt <= tol:  # only a rival dip is still worth a look
            cells = cells[(x[cells] > place + tol) | (x[cells + 1] < place - tol)]
        vague, stuck = np.empty(0), np.sum(margin <= 0) > 1 or not cells.size
        if doubt > tol and (stuck or round_number == 0) and not exhausted:
            accuracy = next(accuracies)
            vague = x[(margin < 1e-4) & (error > accuracy)]
        elif not cells.size:
            break

        pieces = np.linspace(0, 1, max(_POINTS_PER_ROUND // max(cells.size, 1), 2) + 1)[1:-1]
        inside = (x[cells, None] + (x[cells + 1] - x[cells])[:, None] * pieces).ravel()
        before_jump = [max(place - tol / 2, lower)] if place in marks else []
        fresh = np.concatenate([inside, untried, vague, before_jump])
        values, errors = function(fresh, accuracy)
        if np.max(errors, initial=0) > 10 * accuracy:  # asking again would be in vain
            accuracy, exhausted = 100 * accuracy, True
        exhausted |= accuracy <= finest
        x, y, error = np.append(x, fresh), np.append(y, values), np.append(error, errors)
        surest_first = np.argsort(error)
        x, kept = np.unique(x[surest_first], return_index=True)
        y, error = y[surest_first[kept]], error[surest_first[kept]]
        place, doubt = _locate(x, y, error, marks, tol)
    return place, doubt


def _beside_dips(y: Array, error: Array) -> Array:
    """The cells that touch the lowest local minima, where those stand out from the errors."""
    padded = np.pad(y, 1, mode="reflect")
    before, after = padded[:-2] - y, padded[2:] - y
    dips = np.flatnonzero((np.minimum(before, after) >= 0) & (before + after > 4 * error))
    dips = dips[np.argsort(y[dips])[:_DIPS]]
    return np.append(dips - 1, dips)


def _locate(x: Array, y: Array, error: Array, marks: Array, tol: float) -> tuple[float, float]:
    """The place of the minimum and its error, from the lowest sample and polynomials round it.

    Comparing values alone finds a smooth minimum only to the square root of their error.
    """
    place = x[np.argmin(y)]
    rivals = np.flatnonzero(y - error <= np.min(y + error))
    left, right = x[max(rivals[0] - 1, 0)], x[min(rivals[-1] + 1, len(x) - 1)]
    bracket, at_mark = max(place - left, right - place), place in marks
    best = (bracket, place)
    for width in (x[-1] - x[0]) / 2.0 ** np.arange(3, 20):
        near = (np.abs(x - place) <= width) & ((x >= place) | (not at_mark))
        if best[0] <= tol or width < bracket or near.sum() < 3 * _DEGREE:
            break
        slope, slope_error = _fit((x[near] - place) / width, y[near] - y.min(), error[near])
        if at_mark and slope(0) > slope_error(0):  # it rises from the mark at once
            best = min(best, (place - left, place))
        for root in slope.roots().astype(complex):
            vertex, curvature = place + width * root.real, slope.deriv()(root.real)
            if root.imag == 0 and left <= vertex <= right and curvature > 0 and not at_mark:
                best = min(best, (width * slope_error(root.real) / curvature, vertex))
    return float(best[1]), float(best[0])


def _fit(x: Array, y: Array, error: Array) -> tuple[Polynomial, Callable[[float], float]]:
    """The slope of a weighted least-squares polynomial, and the error of that slope."""
    powers = polynomial.polyvander(x, _DEGREE)
    solver = np.linalg.pinv(powers / error[:, None]) / error
    misfit = np.max(np.abs(powers @ (solver @ y) - y) / error)
    # A slope is a weighted sum of the values, which bounds what it can be off by.
    weights = polynomial.polyder(solver)
    return (
        Polynomial(weights @ y),
        lambda at: (1 + 4 * misfit) * np.abs(polynomial.polyval(at, weights)) @ error,
    )
