"""The one kind of numerical result: a value with its error."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray


class AccuracyError(ValueError):
    """A solver could not reach the tolerance asked for. The message says what to change."""


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A number, or an array of numbers, with its error.

    ``float(estimate)``, ``np.asarray(estimate)``, format codes and indexing act on the value.

    Attributes
    ----------
    value, error
        Floats for a scalar question, arrays of one shape otherwise. The error is absolute.
    method
        How the value was computed.
    kind
        What the error is: a proven ``"bound"``, a cautious ``"estimate"``, or the
        ``"standard error"`` of a simulation.

    Examples
    --------
    >>> psi = Estimate(0.25, 1e-9, "an example")
    >>> f"{psi:.1%}"
    '25.0%'
    """

    value: Any
    error: Any
    method: str
    kind: Literal["bound", "estimate", "standard error"] = "estimate"

    def __post_init__(self) -> None:
        value = np.array(self.value, dtype=float)
        error = np.full(value.shape, self.error, dtype=float)
        object.__setattr__(self, "value", value if value.ndim else float(value))
        object.__setattr__(self, "error", error if error.ndim else float(error))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.value, dtype=dtype)

    def __float__(self) -> float:
        if np.size(self.value) != 1:
            raise TypeError(f"this Estimate holds {np.size(self.value)} values; index it first")
        return float(np.ravel(self.value)[0])

    def __format__(self, code: str) -> str:
        return format(float(self), code) if code else repr(self)

    def __getitem__(self, index: ArrayLike | slice) -> "Estimate":
        return Estimate(self.value[index], self.error[index], self.method, self.kind)

    def __iter__(self) -> Iterator[float]:
        return iter(self.value)

    def __len__(self) -> int:
        return len(self.value)

    def __bool__(self) -> bool:
        return bool(self.value)

    def __repr__(self) -> str:
        value = np.array2string(np.asarray(self.value), precision=10, separator=", ")
        error = np.max(self.error, initial=0.0)
        return f"Estimate({value}, error={error:.1e}, kind={self.kind!r}, method={self.method!r})"
