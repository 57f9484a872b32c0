"""A density that holds for a share of the time, with the noise alone in between."""

import math
from dataclasses import dataclass

from torch import Tensor

from mlg.densities.density import Derived, Extent, within_range
from mlg.kernels.density import CompiledDensity


@dataclass(frozen=True)
class PulsedDensity(Derived):
    """duty·f + (1 − duty)·exp(−|ρ|²)/π, where f is ``inner``."""

    duty: float

    def terms(self, u: Tensor, v: Tensor) -> tuple[Tensor, Tensor]:
        """The logarithms of the two terms: in a pulse, and between pulses."""
        quiet = self._quiet - within_range(u).square() - within_range(v).square()
        return math.log(self.duty) + self.inner.log_prob(u, v), quiet

    def log_prob(self, u: Tensor, v: Tensor) -> Tensor:
        loud, quiet = self.terms(u, v)
        return loud.logaddexp(quiet)

    @property
    def compiled(self) -> CompiledDensity:
        pdf = self.inner.compiled
        return pdf._replace(offset=pdf.offset + math.log(self.duty), quiet=self._quiet)

    @property
    def extent(self) -> Extent:
        return self.inner.extent._replace(finest=1.0)

    @property
    def _quiet(self) -> float:
        return math.log((1 - self.duty) / math.pi)
