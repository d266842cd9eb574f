"""Ultimate ruin beside voles, aggregate and actuar; a peer that is not installed is skipped.

The case is Lomax(3, 2) claims at rate 2 with premium 3, for capitals 0 to 100. Each time
includes building the model from the claim distribution. voles runs at the coarsest step that
reaches the tolerance, in each of its modes. The other two do not reach it at any step tried.
"""

import importlib.util
import shutil
import subprocess
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import integrate, special, stats
from timing import best_time

import ruinbook as rb
from ruinbook.numerics.panels import Array

CAPITALS = np.arange(101.0)
CLAIMS = stats.lomax(3, scale=2)
TOL = 1e-10

Trial = tuple[str, Array, float, float]  # settings, probabilities, its seconds, our seconds

# Rounded ladder heights, read halfway between lattice points, make the recursion second order.
ACTUAR = """
suppressMessages(library(actuar)); n <- {per_unit}; h <- 1 / n
solve <- function() {{
  ladder <- discretize(ppareto(x, 2, 2), from = 0, to = 101, step = h, method = "rounding")
  cdf <- suppressWarnings(aggregateDist("recursive", model.freq = "geometric", prob = 1 / 3,
    model.sev = ladder, x.scale = h, maxit = 100 * n + 2))
  u <- 1:100
  c(2 / 3, 1 - (cdf(u + h / 2) + cdf(u - h / 2)) / 2)
}}
seconds <- min(replicate(3, {{ start <- Sys.time(); psi <<- solve(); Sys.time() - start }}))
cat(format(c(seconds, psi), digits = 17))
"""


def truth() -> Array:
    """The inverse Laplace transform as a real integral along its branch cut."""

    def integrand(t: float) -> Array:
        z = complex(-2 * t, 0)
        tail_transform = 1 - z + z**2 * np.exp(z) * special.exp1(z)
        return -np.exp(-t * CAPITALS[1:]) * (1 / (3 - 2 * tail_transform)).imag / (np.pi * t)

    return np.append(2 / 3, integrate.quad_vec(integrand, 0, 40, epsabs=1e-15, epsrel=0)[0])


def ours() -> Array:
    model = rb.RiskModel(CLAIMS, claim_rate=2, premium_rate=3)
    return rb.ruin_probability(model, CAPITALS, tol=TOL).value


def with_voles(per_unit: int, divisions: int, quadrature: str) -> Array:
    import voles

    x = np.arange(100 * per_unit + 1) / per_unit
    survival = voles.solve_VIE_2(
        kernel_values=2 / 3 * CLAIMS.sf(x),
        g_values=np.full_like(x, 1 - 2 / 3 * CLAIMS.mean()),
        time_step=1 / per_unit,
        coll_divs=divisions,
        quadrature=quadrature,
        show_warnings=False,
    )
    return 1 - survival[::per_unit]


def with_aggregate(log2: int, per_unit: int) -> Array:
    import aggregate

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        program = "agg Case 2 claims sev 2 * lomax 3 poisson"
        case = aggregate.build(program, log2=log2, bs=1 / per_unit)
        ruin = case.pollaczeck_khinchine(0.5, padding=2)[0]
    # It rounds ladder heights down, so its value at a lattice point is best read one step on.
    return np.interp(CAPITALS, ruin.index + 1 / per_unit, ruin.to_numpy(), left=2 / 3)


def timed(settings: str, solve: Callable[[], Array], repeats: int) -> Trial:
    """The peer and ours take turns, so that a busy spell slows both."""
    turns = [(best_time(solve, repeats), best_time(ours, 20)) for _ in range(repeats + 2)]
    seconds, our_seconds = np.min(turns, axis=0)
    return settings, solve(), seconds, our_seconds


def voles_trials() -> Iterator[Trial]:
    exact = truth()
    for quadrature in ("product", "collocation"):
        for divisions in (3, 4):
            # The samples must fill whole mesh intervals.
            stride = 4 if divisions == 4 else 9
            for per_unit in range(stride, 1000, stride):
                solve = partial(with_voles, per_unit, divisions, quadrature)
                if np.abs(solve() - exact).max() <= TOL:
                    break
            yield timed(f"step 1/{per_unit}, coll_divs={divisions}, {quadrature}", solve, 20)


def aggregate_trials() -> Iterator[Trial]:
    for log2, per_unit in ((16, 64), (18, 256)):
        yield timed(f"log2={log2}, bs=1/{per_unit}", partial(with_aggregate, log2, per_unit), 1)


def actuar_trials() -> Iterator[Trial]:
    for per_unit in (10, 100):
        script = ACTUAR.format(per_unit=per_unit)
        output = subprocess.check_output(["Rscript", "-"], input=script, text=True)
        seconds, *psi = map(float, output.split())
        yield f"step 1/{per_unit}", np.array(psi), seconds, best_time(ours, 200)


def has_actuar() -> bool:
    command = ["Rscript", "-e", "library(actuar)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def main() -> None:
    exact = truth()
    psi, our_time = ours(), best_time(ours, 1000)
    print(f"ruinbook: error {np.abs(psi - exact).max():.1e} in {our_time * 1e3:.2f} ms")
    freezing = best_time(partial(stats.lomax, 3, scale=2), 200)
    print(f"making the scipy distribution, which no time here includes: {freezing * 1e3:.2f} ms")
    for name, present, trials in (
        ("voles", importlib.util.find_spec("voles"), voles_trials),
        ("aggregate", importlib.util.find_spec("aggregate"), aggregate_trials),
        ("actuar", has_actuar(), actuar_trials),
    ):
        if not present:
            print(f"{name}: not installed, skipped")
            continue
        for settings, psi, seconds, our_time in trials():
            error = np.abs(psi - exact).max()
            print(
                f"{name} ({settings}): error {error:.1e} in {seconds * 1e3:.1f} ms, "
                f"{seconds / our_time:.1f} times ours{'' if error <= TOL else ', misses 1e-10'}"
            )


if __name__ == "__main__":
    main()
