"""Ruin probabilities and optimal reinsurance, each answer with its error."""

import importlib
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "estimate": ["Estimate", "AccuracyError"],
    "model.claims": ["Claims"],
    "model.discrete": ["Empirical"],
    "model.mixture": ["Mixture"],
    "model.treaty": ["Treaty"],
    "model.layer": ["Layer"],
    "model.risk_model": ["RiskModel"],
    "model.lines": ["Line", "CommonShockModel"],
    "model.loss_files": ["read_losses"],
    "ruin.probability": ["ruin_probability"],
    "ruin.capital": ["required_capital"],
    "ruin.lundberg": ["adjustment_coefficient"],
    "ruin.scale": ["scale_function"],
    "ruin.simulation": ["simulate_ruin"],
    "ruin.periodic": ["periodic_ruin_probability", "simulate_periodic_ruin"],
    "ruin.barrier": ["barrier_ruin_probability"],
    "ruin.mean_time": ["mean_time_to_ruin"],
    "decisions.dividends": ["dividend_value", "optimal_barrier", "BarrierWarning"],
    "decisions.dividend_target": ["constrained_barrier"],
    "ruin.barrier_simulation": ["simulate_dividends", "simulate_barrier_ruin"],
    "decisions.strategy": ["optimal_strategy", "Plan"],
    "decisions.feedback": ["optimal_feedback", "FeedbackRule"],
    "decisions.constant": ["optimal_treaty", "BestTreaty"],
    "decisions.retention": ["max_retention", "UnreachableTargetError"],
    "decisions.two_lines": ["optimal_retentions"],
}
__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"ruinbook.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'ruinbook' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
