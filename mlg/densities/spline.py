"""Densities in closed form, up to a few functions of one variable."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import Floats
from mlg.densities import table
from mlg.densities.density import Density, Extent, within_range
from mlg.kernels.density import BEND_BITS, CompiledDensity, evaluate
from mlg.tracing import transforming

_DEEPEST = 1500  # in nats of the Gaussian factor: twice what a double holds, for the other factors


@dataclass(frozen=True, eq=False)
class SplineDensity(Density):
    """ln f(u + jv), as a Gaussian factor in closed form plus tabulated functions Tₖ.

    With z = u² + v², w(x) = 1 + scale·x and q² = z + 1/scale::

        separable:  offset − decay·z + T₀(w(u²)) + T₀(w(v²))
        polar:      offset − decay·z + T₀(w(z)) + ln(1 + Σₖ Tₖ(w(z))·Re((u + jv)/q)ᵏ)

    A ring replaces z by (q − ring)² in the Gaussian factor. Unlike |ρ| and its angle, q is smooth
    at the origin, so gradients exist there.
    """

    power: float
    separable: bool
    offset: float
    decay: float
    scale: float
    cubics: Floats = field(repr=False)
    ring: float = 0.0
    finest: float = math.inf
    ridged: bool = False  # whether it has detail as fine as the table's cells
    _tensors: dict[tuple[torch.device, torch.dtype], Tensor] = field(
        default_factory=dict, repr=False
    )

    def log_prob(self, u: Tensor, v: Tensor) -> Tensor:
        u, v = within_range(u), within_range(v)
        z = u * u + v * v
        if not self.cubics.size:
            return self.offset - self.decay * z
        if self.separable:
            return self.offset - self.decay * z + self._look_up(u * u)[0] + self._look_up(v * v)[0]
        radial, *weights = self._look_up(z)
        q = (z + 1 / self.scale).sqrt()
        value = self.offset - self.decay * ((q - self.ring).square() if self.ring else z) + radial
        if not weights:
            return value
        x = u / q
        norm = x.square() + (v / q).square()
        previous, harmonic, total = torch.ones_like(x), x, torch.zeros_like(x)
        for weight in weights:
            total = total + weight * harmonic
            previous, harmonic = harmonic, 2 * x * harmonic - norm * previous
        return value + total.log1p()

    def _look_up(self, squared: Tensor) -> list[Tensor]:
        key = (squared.device, squared.dtype)
        # A table that is made while torch traces or transforms is of no use afterwards.
        kept = {} if transforming() else self._tensors
        if key not in kept:
            # A table first made in inference mode could not take part in autograd later.
            with torch.inference_mode(False):
                cubics = torch.from_numpy(self.cubics.transpose(1, 2, 0).copy())
                kept[key] = cubics.to(squared.dtype).to(squared.device)
        return table.interpolate(kept[key], 1 + self.scale * squared)

    @property
    def extent(self) -> Extent:
        reach = self.ring + math.sqrt(_DEEPEST / self.decay)
        return Extent(self.power, self.decay**-0.5, self.ring, reach, self.finest)

    @property
    def circular(self) -> bool:  # type: ignore[override]
        return bool(self.cubics.shape[1] <= (not self.separable))

    @property
    def detailed(self) -> bool:
        return self.ridged or (self.separable and self.cubics.size > 0)

    @cached_property
    def compiled(self) -> CompiledDensity:
        unbent = np.empty((0, 2))
        pdf = CompiledDensity(
            self.separable, self.offset, self.decay, self.ring, self.scale, self.cubics, unbent
        )
        return pdf._replace(bend=_bend(pdf, self.ridged))


def _bend(pdf: CompiledDensity, ridged: bool) -> Floats:
    """Bounds on −∂² ln f and +∂² ln f along u or v, from each row's distance outwards.

    The density is smooth on the scale of the samples, which lie at every row, or at every cell if
    it is ``ridged``. So a quarter more than the largest second difference bounds it.
    """
    per_row = 2**BEND_BITS if ridged else 1
    w = table.KNOTS[:: 2**BEND_BITS // per_row, None]
    angles = np.zeros(1) if pdf.separable else np.linspace(0, np.pi, 25)
    centre = np.sqrt((w - 1) / pdf.scale) * np.exp(1j * angles)
    step = np.sqrt(w / pdf.scale) / (100 * per_row)
    second = []
    for direction in (1,) if pdf.separable else (1, 1j):
        stencil = np.stack([centre + k * direction * step for k in (-1, 0, 1)])
        left, middle, right = evaluate(pdf, stencil.ravel()).reshape(stencil.shape)
        second.append((left - 2 * middle + right) / step**2)
    sampled = np.hstack(second)
    sampled[-2:] = sampled[-3]  # these stencils straddle the end of the table
    extremes = np.stack([-sampled.min(axis=1), sampled.max(axis=1)], axis=1).clip(min=0)
    return np.asarray(1.25 * np.maximum.accumulate(extremes[::-1])[::-1][::per_row], order="C")
