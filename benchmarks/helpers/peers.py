"""Other ways to do the same jobs. Each maker returns a function of a batch of samples."""

import math
from collections.abc import Callable

import komm
import numpy as np
import torch
from scipy.special import gamma, hyp1f1
from sionna.phy import channel, mapping
from torch import Tensor

import mlg
from benchmarks.helpers.measuring import CHANNEL

Task = Callable[[Tensor], object]
_NOISE = (1 + CHANNEL.interference_power) / CHANNEL.gain**2


def sionna_decisions(points: mlg.Constellation) -> Task:
    demapper = mapping.SymbolDemapper("qam", points.bits.shape[1], hard_out=True)
    return lambda y: demapper(y / CHANNEL.gain, torch.tensor(_NOISE))


def sionna_llrs(points: mlg.Constellation) -> Task:
    demapper = mapping.Demapper("app", "qam", points.bits.shape[1])
    return lambda y: demapper(y / CHANNEL.gain, torch.tensor(_NOISE))


def sionna_chain(points: mlg.Constellation) -> Task:
    """Source, mapper, AWGN and the faster, symbol-wise demapper. ``y`` only sets the size."""
    bits, noise = points.bits.shape[1], torch.tensor(_NOISE)
    source, mapper = mapping.BinarySource(), mapping.Mapper("qam", bits, return_indices=True)
    awgn, demapper = channel.AWGN(), mapping.SymbolDemapper("qam", bits, hard_out=True)

    def run(y: Tensor) -> object:
        x, sent = mapper(source([len(y) * bits]))
        return (demapper(awgn(x, noise), noise) != sent).sum()

    return run


def komm_decisions(points: mlg.Constellation) -> Task:
    qam = komm.QAMConstellation(points.order)
    scale = math.sqrt(2 * (points.order - 1) / 3) / CHANNEL.gain
    return lambda y: qam.closest_indices(y.numpy() * scale)


def matmul_decisions(points: mlg.Constellation) -> Task:
    x = torch.view_as_real(CHANNEL.gain * points.points).float()
    energy = x.square().sum(1)
    return lambda y: torch.addmm(energy, torch.view_as_real(y), x.T, alpha=-2).argmin(1)


def scipy_series(points: mlg.Constellation) -> Task:
    """Proposition 1 with three harmonics, term by term."""
    m, x = CHANNEL.m, CHANNEL.gain * points.points.numpy()
    beta, variance = 1 + m / CHANNEL.interference_power, mlg.phase_variance(m)

    def run(y: Tensor) -> object:
        residual = y.numpy()[:, None] - x
        r, angle = abs(residual), np.angle(residual)
        z, total = r**2 / beta, np.zeros_like(r)
        for k in range(4):
            weight = (2 if k else 1) * (-1) ** k * math.exp(-variance * k * k / 2)
            size = gamma(m + k / 2) / (2 * beta ** (m + k / 2) * math.factorial(k))
            # Kummer's transformation; the plain form overflows here.
            total += weight * size * np.cos(k * angle) * r**k * hyp1f1(k / 2 + 1 - m, k + 1, -z)
        return (r**2 - z - np.log(total)).argmin(1)

    return run
