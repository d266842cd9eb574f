"""Two plain solvers of the HJB equation, sharing no code with the package's."""

import numpy as np
from scipy.integrate import solve_ivp


def exponential_quota_share(premium, volatility, shares, loading, capitals, end):
    """The least ruin probability for one Exp(1) claim a year, if it is negligible at ``end``.

    The loss l = phi(u) - E phi(u - kX) obeys l' = phi' - l / k, so the equation is an ODE.
    """
    shares = np.asarray(shares)
    premiums = premium - (1 + loading) * (1 - shares)
    shares, premiums = shares[premiums > 0], premiums[premiums > 0]

    def rates(_, state):
        # A loss that rounding took below zero would grow under an unprofitable treaty.
        slope, losses, bend = state[1], np.maximum(state[2:], 0), 0.0
        if volatility:
            bend = np.min(losses - premiums * slope) * 2 / volatility**2
        else:
            slope = np.min(losses / premiums)
        return [slope, bend, *(slope - state[2:] / shares)]

    start = np.full(len(shares) + 2, 0.0 if volatility else 1.0)
    start[1] = 2 * premium / volatility**2 if volatility else 0.0
    points = np.append(capitals, end)
    survival = solve_ivp(rates, (0, end), start, "LSODA", points, rtol=1e-12, atol=1e-14).y[0]
    return 1 - survival[:-1] / survival[-1]


def survival_on_a_grid(limited_mean, premium, volatility, terms, loading, step, cells):
    """The largest survival probability, up to a factor, for one claim a year.

    It is taken as linear between the points of the grid, and the equation is integrated over each
    cell. ``limited_mean(x)`` is E min(X, x), and ``terms`` are pairs of share and retention.
    """
    shares, retentions = np.array(terms, dtype=float).T[:, :, None]

    def kept(y):
        return shares * limited_mean(np.minimum(y, retentions) / shares)

    premiums = premium - (1 + loading) * (limited_mean(np.inf) - kept(np.inf)[:, 0])
    points = step * np.arange(cells + 1)
    inside = (np.arange(16) + 0.5) / 16
    averages = np.mean([kept(points[:-1] + step * z) for z in inside], axis=0)
    weights, forcing = np.diff(averages, prepend=0.0), np.diff(kept(points))
    at_zero, slope, rises = float(volatility == 0), 1.0, np.zeros(cells)
    inertia = volatility**2 / step  # a rise is the step times the mean of its two slopes
    for n in range(cells):
        loss = at_zero * forcing[:, n] + weights[:, n:0:-1] @ rises[:n]
        rises[n] = np.min((loss + volatility**2 * slope) / (premiums - weights[:, 0] + inertia))
        slope = 2 * rises[n] / step - slope
    return np.cumsum([at_zero, *rises])
