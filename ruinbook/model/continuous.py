"""Claims from a continuous ``scipy.stats`` distribution."""

import math
import warnings
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ruinbook.model.claims import Claims
from ruinbook.numerics.panels import Antiderivative, Array, Function, gauss_rule, refine

_UNDERFLOW = 1e-300
_OCTAVES = 64
_SPANS = 2.0 ** np.arange(-20, 21 + _OCTAVES)


def describe(frozen: Any) -> str:
    """A frozen distribution as its user would write it."""
    words = [*map(str, frozen.args), *(f"{key}={value}" for key, value in frozen.kwds.items())]
    return f"{frozen.dist.name}({', '.join(words)})"


def support(frozen: Any) -> tuple[float, float]:
    """The ends of a frozen distribution, or NaN unless its parameters are valid scalars."""
    given = (*frozen.args, *frozen.kwds.values())
    plain = all(type(x) in (int, float) and abs(x) < 1e15 for x in given)
    if plain and type(frozen.dist).support is stats.rv_continuous.support:
        # scipy's own method spends most of its time on broadcasting.
        shapes, loc, scale = frozen.dist._parse_args(*frozen.args, **frozen.kwds)
        if scale > 0 and frozen.dist._argcheck(*map(np.asarray, shapes)):
            return float(frozen.a * scale + loc), float(frozen.b * scale + loc)
    with np.errstate(invalid="ignore"):
        lower, upper = frozen.support()
    if np.ndim(lower) or np.ndim(upper):
        return math.nan, math.nan
    return float(lower), float(upper)


class _BareTail:
    """A frozen distribution's own tail formula, without scipy's costly checks at each call."""

    def __init__(self, frozen: Any) -> None:
        self._family = frozen.dist
        shapes, loc, scale = frozen.dist._parse_args(*frozen.args, **frozen.kwds)
        self._loc, self.scale = float(loc), float(scale)
        self._shapes = tuple(np.array([float(shape)]) for shape in shapes)
        self._ends = frozen.a, frozen.b

    def __call__(self, x: Array) -> Array:
        z = (x - self._loc if self._loc else x) / self.scale
        inside = (z > self._ends[0]) & (z < self._ends[1])
        if np.count_nonzero(inside) == z.size > 0:
            return self._family._sf(z.ravel(), *self._shapes).reshape(z.shape)
        tail = np.array(z <= self._ends[0], dtype=float)
        if (z := z[inside]).size:
            tail[inside] = self._family._sf(z, *self._shapes)
        return tail


class Continuous(Claims):
    """A frozen continuous distribution, cut into panels on which its tail is smooth.

    Moments come from integrating the tail, since scipy's own are numerical for some families.
    """

    def __init__(self, frozen: Any, lower: float, upper: float) -> None:
        self._frozen, self._lower, self.upper = frozen, lower, upper
        bare = _BareTail(frozen)
        self._tail: Function = bare if type(frozen.dist).sf is stats.rv_continuous.sf else frozen.sf
        # Without a formula scipy integrates the density afresh at each point, slowly and roughly.
        no_formula = type(frozen.dist)._cdf is stats.rv_continuous._cdf
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # scipy complains when asked far out in a tail
            # The scale is the median's distance from the lower end, to within a factor of two.
            spans = bare.scale * _SPANS
            tail = np.zeros(len(spans)) if no_formula else self.sf(lower + spans)
            past = (tail[:-_OCTAVES] < 0.5).argmax()
            self._scale = float(spans[past - 1] if past else frozen.median() - lower)
            known = tail[past - 1 :] if past else None
            if not 0 < self._scale < math.inf:
                raise ValueError(
                    f"claims must have a median above their lower end, unlike {self!r}"
                )
            edges = self._first_edges(no_formula, known)
            edges, areas, unresolved = refine(self.sf, edges, self._scale)
        if lower > 0:
            edges, areas = np.append(0.0, edges), np.append(lower, areas)
        self.edges, self._integrals = edges, Antiderivative(self.sf, edges, areas)
        self.accuracy += unresolved / (lower + self._scale / 2)
        if self.tail_index > 1 + 1e-9:  # the mean's far end leans on the index
            far = self._beyond_edges
            self.accuracy += 1e-15 * far / (self.tail_index - 1) / (far + self._scale)

    @np.errstate(all="ignore")
    def sf(self, x: ArrayLike) -> Array:
        tail = self._tail(np.asarray(x, dtype=float))
        return np.fmax(tail, 0.0)  # a NaN means that a far tail has overflowed

    def rvs(self, size: int, random_state: Any = None) -> Array:
        return np.asarray(self._frozen.rvs(size, random_state=np.random.default_rng(random_state)))

    @cached_property
    def decay_rate(self) -> float:
        if self.upper < math.inf:
            return math.inf
        # The slope of the log density as far out as it can be read: it sinks if the tail is
        # heavy, settles if it is exponential and grows if it is lighter.
        x = self._lower + np.ldexp(self._scale, np.arange(200))
        log_density = self._log_density(x)
        readable = np.logical_and.accumulate(np.isfinite(log_density))
        slopes = -np.diff(log_density[readable]) / np.diff(x[readable])
        if len(slopes) < 2:
            return math.inf
        slack = 1e-9 if readable.all() else 0.02
        if slopes[-1] < slopes[-2] * (1 - slack):
            return 0.0
        return math.inf if slopes[-1] > slopes[-2] * (1 + slack) else float(slopes[-1])

    def exponential_integral(self, rate: float) -> float:
        if not 0 < rate < self.decay_rate or self.upper < math.inf:
            return super().exponential_integral(rate)
        # Near the decay rate the integral reaches far past the underflow of the tail itself.
        middle = self._lower + self._scale
        x, weights = self.quadrature(0, middle, np.linspace(0, middle, 50))
        with np.errstate(over="ignore", divide="ignore"):
            body = np.exp(rate * x + np.log(weights)).sum()
            x, weights, log_density = self._far_rule
            growth = np.exp(rate * x + log_density) * -np.expm1(rate * (middle - x))
            return float(body + weights @ growth / rate)

    @cached_property
    def _far_rule(self) -> tuple[Array, Array, Array]:
        middle = self._lower + self._scale
        beyond = self.edges[-1] * 2 ** (np.arange(1, 200) / 8)
        edges = np.concatenate([[middle], self.edges[self.edges > middle], beyond])
        x, weights = (part.ravel() for part in gauss_rule(edges))
        return x, weights, self._log_density(x)

    def _log_density(self, x: Array) -> Array:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return np.fmax(self._frozen.logpdf(x), -math.inf)

    def _density(self, x: Array) -> Array:
        return np.nan_to_num(self._frozen.pdf(x), nan=0.0, posinf=0.0)

    def _first_edges(self, no_formula: bool, known: Array | None) -> Array:
        """Edges that double from the median until the support ends or the tail is known."""
        if self.upper < math.inf:
            edges = np.unique(np.minimum(np.append(self._octaves(0, _OCTAVES), np.inf), self.upper))
            if no_formula:
                self._integrate_density(edges)
            return np.append(self._lower, edges)
        if not no_formula:
            edges, tail, self.tail_index = self._follow(self.sf, known)
            # A tail computed as 1 - cdf dies or sticks near 1e-16, while the density moves on.
            if tail[-1] > _UNDERFLOW and self.tail_index > 1e-3:
                if self.tail_index > 1 + 1e-9:  # saves asking scipy for the same value again
                    self._beyond_edges = float(tail[-1] * edges[-1] / (self.tail_index - 1))
                return np.append(self._lower, edges)
            slope = edges * self._density(edges)
            dies = tail[-1] <= _UNDERFLOW and slope[-1] > 1e-250
            sticks = np.any((tail > 1e-17) & (tail < 1e-12) & (slope < 1e-3 * tail))
            if not (dies or sticks):
                return np.append(self._lower, edges)
        edges, _, self.tail_index = self._follow(lambda x: x * self._density(x))
        self._integrate_density(edges)
        return np.append(self._lower, edges)

    def _octaves(self, first: int, last: int) -> Array:
        return self._lower + np.ldexp(self._scale, np.arange(first, last))

    def _follow(self, function: Function, known: Array | None = None) -> tuple[Array, Array, float]:
        """Follow a tail until it underflows or is a pure power: points, values and the power.

        ``known`` holds its values at the first octaves.
        """
        for octaves in (_OCTAVES, 512):
            x = self._octaves(0, octaves)
            x = x[x < 1e290]
            values = known[: len(x)] if known is not None and len(known) >= len(x) else function(x)
            if (dead := (values <= _UNDERFLOW).nonzero()[0]).size:
                return x[: dead[0] + 1], values[: dead[0] + 1], math.inf
            powers = np.log2(values[:-1] / values[1:])
            if abs(powers[-1] - powers[-2]) < 1e-13:
                break
        return x, values, float(powers[-1])

    def _integrate_density(self, octaves: Array) -> None:
        """Take the tail from the density from now on."""
        edges = np.unique(np.concatenate([[self._lower], self._octaves(-60, 0), octaves]))
        edges = refine(self._density, edges, self._scale).edges
        self._tail = partial(self._density_above, Antiderivative(self._density, edges), edges[-1])

    def _density_above(self, integrals: Antiderivative, last: float, x: Array) -> Array:
        far = np.maximum(x, last)
        beyond = np.nan_to_num(far * self._density(far) / self.tail_index)
        return np.where(x <= self._lower, 1.0, np.minimum(integrals.above(x) + beyond, 1.0))

    def __repr__(self) -> str:
        return describe(self._frozen)
