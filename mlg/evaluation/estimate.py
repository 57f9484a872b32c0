"""A number that carries its error."""

import math
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(float):
    """A computed ``value`` and an estimate of its absolute ``error``.

    It is a float, so it compares and computes as its value. Arithmetic drops the error.

    Examples:
        >>> Estimate(0.25, 1e-4), Estimate(0.25, 1e-4) < 0.3
        (0.25 ± 0.0001, True)
    """

    value: float
    error: float

    def __new__(cls, value: float, error: float) -> Self:
        return super().__new__(cls, value)

    def __getnewargs__(self) -> tuple[float, float]:  # type: ignore[override]
        return self.value, self.error

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)

    def __repr__(self) -> str:
        if abs(self.value) <= self.error:
            return f"< {self.value + self.error:.3g}"
        digits = math.log10(abs(self.value) / self.error) + 2 if self.error else 16
        return f"{self.value:.{min(int(digits), 16)}g} ± {self.error:.2g}"
