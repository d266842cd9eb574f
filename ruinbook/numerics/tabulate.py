"""A costly function that is not negative, tabulated once as Chebyshev series on panels."""

import numpy as np
from numpy.polynomial import chebyshev

from ruinbook.numerics.panels import EPSILON, Array, Function

NODES = (chebyshev.chebpts2(25) + 1) / 2
TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, len(NODES) - 1)).T


class Table:
    """A continuous ``function`` between the first and last of ``edges``, to nearly all digits.

    Rough panels are halved, the worst first, until ``most_panels`` have been sampled. The
    logarithm is tabulated wherever the values are far above ``noise``, so that a far tail keeps
    its digits. ``noise`` gives their absolute error, within which we see no roughness.

    Attributes
    ----------
    error
        An estimate of the integral of the absolute error.
    """

    def __init__(self, function: Function, edges: Array, most_panels: int, noise: Function) -> None:
        lows, highs = edges[:-1], edges[1:]
        panels, self.error = [], 0.0
        while len(lows):
            most_panels -= len(lows)
            widths = highs - lows
            values = function(lows[:, None] + widths[:, None] * NODES)
            size, least = values.max(axis=1) + 1e-290, values.min(axis=1)
            logged = least > 1e-290 + 1e14 * noise(lows)
            logs = np.log(np.maximum(values, 1e-290))
            series = np.where(logged[:, None], logs, values) @ TO_SERIES
            roughness = np.abs(series[:, -4:]).max(axis=1) / np.where(logged, 1, size)
            # No split cures the rounding of the argument, or that of the far tail's values.
            rounding = 8 * EPSILON * highs / widths * (1 - least / size)
            rounding += noise(lows) / np.where(logged, least, size)
            allowed = 2e-14 * (1 + np.log(size) ** 2) + rounding + 1e-17 * edges[1] / widths
            errors = 4 * roughness * size * widths
            rough = np.flatnonzero((roughness > allowed) & (size > 1e-250))
            split = np.zeros(len(lows), dtype=bool)
            split[rough[np.argsort(-errors[rough])[: max(most_panels, 0) // 2]]] = True
            panels.append((lows[~split], logged[~split], series[~split]))
            self.error += float(errors[~split].sum())
            middles = (lows + widths / 2)[split]
            lows, highs = np.append(lows[split], middles), np.append(middles, highs[split])
        lows, logged, series = (np.concatenate(part) for part in zip(*panels, strict=True))
        order = np.argsort(lows)
        self.edges = np.append(lows[order], edges[-1])
        self._logged, self._series = logged[order], series[order].T.copy()

    def __call__(self, x: Array) -> Array:
        """The function at ``x``, or at the nearer end if ``x`` lies outside."""
        x = np.clip(x, self.edges[0], self.edges[-1])
        panel = np.searchsorted(self.edges[:-1], x, side="right") - 1
        t = 2 * (x - self.edges[panel]) / np.diff(self.edges)[panel] - 1
        last = before_last = np.zeros_like(t)
        for terms in self._series[:0:-1]:  # Clenshaw's recurrence
            last, before_last = terms[panel] + 2 * t * last - before_last, last
        value = self._series[0][panel] + t * last - before_last
        return np.where(self._logged[panel], np.exp(value), np.maximum(value, 0.0))
