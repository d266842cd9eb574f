"""Ruin within a horizon by methods that share no code with the package."""

import math
from collections import defaultdict

import mpmath as mp
import numpy as np
from scipy import special, stats

import ruinbook as rb


class ErlangMixture:
    """Claims with a rational transform, for which W is a finite sum of exponentials.

    ``parts`` holds a weight, a whole shape and a scale for each component.
    """

    def __init__(self, *parts):
        self.parts = parts
        self.mean = sum(weight * shape * scale for weight, shape, scale in parts)
        laws = [stats.gamma(shape, scale=scale) for _, shape, scale in parts]
        self.claims = rb.Mixture(laws, [weight for weight, _, _ in parts])

    def _exponentials(self, rate, premium, volatility, q):
        """The pairs (a, r) with W(x) the sum of a exp(r x)."""
        above, below = np.array([mp.mpf(0)]), np.array([mp.mpf(1)])
        total = mp.fsum(weight for weight, _, _ in self.parts)
        for weight, shape, scale in self.parts:
            factor = [mp.binomial(shape, k) * mp.mpf(scale) ** k for k in range(shape, -1, -1)]
            above = np.polyadd(np.convolve(above, factor), below * (weight / total))
            below = np.convolve(below, factor)
        free = np.trim_zeros([mp.mpf(volatility) ** 2 / 2, mp.mpf(premium), -q - rate], "f")
        exponent = list(np.polyadd(np.convolve(free, below), above * rate))
        guesses = [mp.mpc(root) for root in np.roots(np.array(exponent, dtype=complex))]
        roots = mp.polyroots(exponent, maxsteps=500, extraprec=200, roots_init=guesses)
        slopes = [mp.polyval(exponent, root, derivative=True)[1] for root in roots]
        return [(mp.polyval(list(below), r) / d, r) for r, d in zip(roots, slopes, strict=True)]

    def _discounted(self, rates, capital, barrier, q):
        """Z(u) - q W(u) W(b) / W'(b), without the terms that cancel. No barrier is b = infinity."""
        terms = self._exponentials(*rates, q)
        if barrier is None:
            last = [(1, max((r for _, r in terms), key=mp.re))]
        else:
            last = [(a * mp.exp(r * barrier), r) for a, r in terms]
        pairs = (
            a * mp.exp(r * capital) * b * (s - r) / r for a, r in terms for b, s in last if r != s
        )
        return q * mp.fsum(pairs) / mp.fsum(b * s for b, s in last)

    def ruin(self, rates, capital, horizon, barrier=None, terms=24, damping=36):
        """Abate and Whitt's Euler summation in time, out by exp(-damping)."""
        with mp.workdps(20 + damping // 3):
            points = [(damping / mp.mpf(2) + 1j * mp.pi * k) / horizon for k in range(terms + 27)]
            series = [
                (-1) ** k * mp.re(self._discounted(rates, capital, barrier, q) / q)
                for k, q in enumerate(points)
            ]
            partial = np.cumsum(series) - series[0] / 2
            mean = mp.fsum(mp.binomial(26, k) * partial[terms + k] for k in range(27)) / 2**26
            return float(mean * mp.exp(damping / mp.mpf(2)) / horizon)

    def mean_time(self, rates, capital, barrier):
        with mp.workdps(400):
            q = mp.mpf(rates[0]) / mp.mpf(10) ** 300
            return float(mp.re(1 - self._discounted(rates, capital, barrier, q)) / q)


class ShiftedGammas:
    """Claims that are a signed mixture of gamma laws of one scale, each with a shift.

    ``parts`` holds a weight, a shape and a shift for each; a shape of 0 is an atom. Sums of claims
    are of the same kind, so Seal's formula needs only one integral.
    """

    def __init__(self, claims, scale, *parts):
        self.claims, self.scale, self.parts = claims, scale, parts
        self.mean = sum(weight * (shape * scale + shift) for weight, shape, shift in parts)

    def _sums(self, expected, reach):
        """Rows of the count, weight, shape and shift of each part of each sum of claims."""
        rows, latest = [], {(0.0, 0.0): 1.0}
        for count in range(int(expected + 8 * expected**0.5 + 14)):
            rows += [(count, weight, *key) for key, weight in latest.items()]
            earlier, latest = latest, defaultdict(float)
            for (shape, shift), weight in earlier.items():
                for more in self.parts:
                    if shift + more[2] <= reach:
                        latest[shape + more[1], shift + more[2]] += weight * more[0]
        return np.array(rows).T[:, :, None]

    def ruin(self, rates, capital, horizon):
        rate, premium, _ = rates
        reach, scale = capital + premium * horizon, self.scale
        count, weight, shape, shift = self._sums(rate * horizon, reach)

        def chances(time):
            return weight * stats.poisson.pmf(count, rate * time)

        def cdf(shape, excess):
            below = special.gammainc(np.maximum(shape, 1e-300), np.maximum(excess, 0) / scale)
            return np.where(shape == 0, excess >= 0, below)

        def survival_from_zero(time):
            income = np.maximum(premium * time, 1e-100)
            excess = income - shift
            left = excess * cdf(shape, excess) - shape * scale * cdf(shape + 1, excess)
            return np.sum(chances(time) * left, axis=0) / income

        ruined = 1 - np.sum(chances(horizon) * cdf(shape, reach - shift))
        if premium == 0:
            return ruined
        if capital == 0:
            return 1 - survival_from_zero(horizon)[0]
        atoms = ((shape == 0) & (shift > capital))[:, 0]
        times = (shift[atoms, 0] - capital) / premium
        masses = weight[atoms, 0] * stats.poisson.pmf(count[atoms, 0], rate * times)
        ruined += masses @ survival_from_zero(np.maximum(horizon - times, 1e-50))
        if not shape.any():
            return ruined
        # Panels end at every kink, and shrink towards the two ends.
        graded = horizon / 8 * 4.0 ** -np.arange(12)
        kinks = np.append(shift - capital, premium * horizon - shift) / premium
        even = np.linspace(0, horizon, 8 + int(max(rate, premium / scale) * horizon) // 4)
        cuts = np.concatenate([graded, horizon - graded, kinks.clip(0, horizon), even])
        cuts = np.unique(np.round(cuts / horizon, 14)) * horizon
        nodes, weights = special.roots_sh_legendre(16)
        for start, width in zip(cuts[:-1], np.diff(cuts), strict=True):
            time = start + width * nodes
            levels = capital + premium * time - shift
            density = stats.gamma.pdf(levels, np.maximum(shape, 1e-300), scale=scale) * (shape > 0)
            at_zero = np.sum(chances(time) * density, axis=0)
            ruined += premium * width * weights @ (at_zero * survival_from_zero(horizon - time))
        return ruined


def gamma(shape, scale, shift=0.0):
    return ShiftedGammas(stats.gamma(shape, shift, scale), scale, (1.0, shape, shift))


def losses(*amounts):
    parts = [(1 / len(amounts), 0, amount) for amount in amounts]
    return ShiftedGammas(rb.Empirical(amounts), 1.0, *parts)


def capped_exponential(scale, retention):
    capped = math.exp(-retention / scale)
    claims = rb.Treaty(retention=retention).retained_claims(stats.expon(scale=scale))
    parts = (1.0, 1, 0.0), (capped, 0, retention), (-capped, 1, retention)
    return ShiftedGammas(claims, scale, *parts)
