"""What a blind detector may assume of a PRB's interference plus noise, and how well each fits.

A residual here is an equalised symbol less a point, scaled so that the combiner expects it to have
a power of 1. A hypothesis is an assumed channel, with a power and a rotation for that residual.
"""

import cmath
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from mlg.arrays import power
from mlg.channels.analytic import NakagamiChannel
from mlg.densities import closed_forms
from mlg.densities.density import Density

# Above this INR, the error of the channel estimate hides any further gain.
_INRS_DB = (0, 3, 6, 9, 12, 15)
# With the Nakagami phase, the last m is QPSK's four points, and the first is near 16-QAM.
_MS = (2, 8, 100)
_PHASES = ("uniform", "nakagami")  # the first serves where the rotation changes within a PRB
_ROTATIONS = 32
_POWERS_DB = (0, -1, 1, -2, 2, -3, 3)  # the pilots give a PRB's power to about 1 dB
# Two densities whose Bhattacharyya distance is less count as one. The 144 symbols of a PRB could
# hardly tell them apart.
_ALIKE = 0.02
_STEP, _REACH = 0.1, 3.0  # of a table's cells, and their largest radius
_SIDE = 2 * round(_REACH / _STEP) + 1
_LEAST_DENSITY = 1e-5  # so that one outlier cannot decide a PRB
_GAUSSIAN_PRIOR = 0.9  # with less, chance costs more where there is only noise
GAUSSIAN = -1  # in place of a model's number


class Hypothesis(NamedTuple):
    """The residual times ``factor`` follows the assumed channel with the number ``model``."""

    model: int
    factor: complex


def assumed_channels() -> list[NakagamiChannel]:
    """The shapes that interference may have."""
    settings = itertools.product(_PHASES, _INRS_DB, _MS)
    return [NakagamiChannel(0, inr_db, m, phase) for phase, inr_db, m in settings]


class Hypotheses:
    """All that differ, for models with these densities and these powers of the interference.

    The first is the combiner's own assumption, which is Gaussian noise of the power it expects.
    """

    @torch.no_grad()
    def __init__(self, densities: Sequence[Density], powers: Sequence[float]) -> None:
        shapes = []
        for model, (density, interference) in enumerate(zip(densities, powers, strict=True)):
            for turn in range(1 if density.circular else _ROTATIONS):
                factor = cmath.rect(math.sqrt(1 + interference), 2 * math.pi * turn / _ROTATIONS)
                shapes.append(Hypothesis(model, factor))
        by_model = dict(enumerate(densities)) | {GAUSSIAN: closed_forms.gaussian(0.0)}

        def tables(hypotheses: list[Hypothesis]) -> Tensor:
            return torch.stack([_table(by_model[model], factor) for model, factor in hypotheses])

        listed = [Hypothesis(GAUSSIAN, 1)]
        for model, factor in (shapes[index] for index in _distinct(tables(shapes))):
            listed += [Hypothesis(model, factor * 10 ** (-level / 20)) for level in _POWERS_DB]
        self.models = torch.tensor([each.model for each in listed])
        self.factors = torch.tensor([each.factor for each in listed], dtype=torch.complex64)
        self._tables = tables(listed).T.contiguous()
        prior = torch.full([len(listed)], (1 - _GAUSSIAN_PRIOR) / (len(listed) - 1))
        prior[0] = _GAUSSIAN_PRIOR
        self._log_prior = prior.log()

    @torch.no_grad()
    def posterior(self, points: Tensor, symbols: Tensor, gains: Tensor) -> Tensor:
        """From ``[PRBs, symbols]`` to ``[PRBs, hypotheses]``. A gain is the root of an SINR."""
        residuals = gains.reshape(-1, 1) * (symbols.reshape(-1, 1) - points)
        is_near = power(residuals) < _REACH**2
        places = torch.view_as_real(residuals[is_near]).div(_STEP).round().long() + _SIDE // 2
        counts = is_near.sum(1)
        # Each symbol's likelihood is a sum over the points that are near it.
        likelihoods = embedding_bag(
            places[:, 0] * _SIDE + places[:, 1], self._tables, counts.cumsum(0) - counts, mode="sum"
        )
        evidence = likelihoods.add_(_LEAST_DENSITY).log_().view(*symbols.shape, -1).sum(1)
        return (evidence + self._log_prior).softmax(1)


def _table(density: Density, factor: complex) -> Tensor:
    """The residual's density in each cell. It is normalised here, as a learned one may not be."""
    ticks = _STEP * (torch.arange(_SIDE, dtype=torch.float64) - _SIDE // 2)
    scaled = factor * (ticks[:, None] + 1j * ticks).flatten()
    return (density.log_prob(scaled.real, scaled.imag).softmax(0) / _STEP**2).float()


def _distinct(tables: Tensor) -> list[int]:
    """The rows that are unlike all those kept before them."""
    roots = tables.sqrt() * _STEP
    is_alike = roots @ roots.T > math.exp(-_ALIKE)
    kept: list[int] = []
    for index, row in enumerate(is_alike):
        if not row[kept].any():
            kept.append(index)
    return kept
