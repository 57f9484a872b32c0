"""A network that finds the covariance of what disturbs an OFDM symbol, across its subcarriers."""

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, pad

from mlg.arrays import power
from mlg.nr.receiver.combining import combined, soft_symbols, whitening
from mlg.nr.slot import PRB, Slot

_ROUNDS = 2
_BAND = 4  # subcarriers that share a covariance
_SPANS = (3, 13)  # bands, over which sample covariances are averaged
_DILATIONS = (1, 3, 9)
_FEATURES = 9
_MIDDLE_BITS = 4  # of a symbol; the network is given the difference from 16-QAM
_LEAST_GAIN, _LEAST_LOST = 1e-6, 0.01
_MOST_EXPONENT = 20.0
_LOADING = 1e-5  # of a covariance's trace, so that single precision keeps it positive definite


class CovarianceNetwork(nn.Module):
    """Each round weights a few candidate covariances, from the soft symbols of the round before.

    The candidates are white noise, the wanted signal that a mask has spread, and two sample
    covariances. Every input is a mean over the antennas, so the weights serve any number of them.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.rounds = nn.ModuleList(_Round(width) for _ in range(_ROUNDS))

    def forward(
        self, slot: Slot, y: Tensor, h: Tensor, quiet: Tensor, removed: Tensor, kept: Tensor
    ) -> tuple[Tensor, Tensor]:
        """OFDM symbols ``[antennas, n, subcarriers]`` to their estimates and SINRs.

        ``quiet`` is the background's covariance. The masks have ``removed`` those values, and
        ``kept`` that share of the wanted signal.
        """
        weights = whitening(quiet)[0, 0].permute(1, 2, 0).repeat_interleave(PRB, -1)[:, :, None]
        y, h, removed = ((weights * each).sum(1) for each in (y, h, removed))
        seen, antennas = y.detach(), len(y)
        gain = power(h).sum(0) + _LEAST_GAIN
        matched = (h.conj() * seen).sum(0) / gain
        orthogonal = power(seen - h * matched).sum(0) / max(antennas - 1, 1)
        powers = gain, orthogonal, power(matched), power(removed).mean(0)
        modulation = torch.full_like(gain, slot.bits_per_symbol - _MIDDLE_BITS)
        fixed = [*(each.log1p() for each in powers), kept.log(), modulation]

        lost = (1 - kept).clamp(min=0) / kept
        eye, spread_signal = torch.eye(antennas), _outer(h * (lost + _LEAST_LOST).sqrt())
        symbols, sinr, hidden = matched, gain / (1 + gain * lost), torch.zeros(())
        for network in self.rounds:
            mean, variance = soft_symbols(slot, symbols.detach(), sinr.detach())
            own = power(matched - mean) * gain, variance * gain, sinr.detach()
            features = torch.stack([*fixed, *(each.log1p() for each in own)], 1)
            hidden, exponents = network(features / 2, hidden)
            shares = exponents.clamp(max=_MOST_EXPONENT).exp()[..., None, None].unbind(1)
            sample = _outer(seen - h * mean) + _outer(h * variance.sqrt())
            candidates = [eye, spread_signal, *(_smoothed(sample, span) for span in _SPANS)]
            added = torch.stack([a * b for a, b in zip(shares, candidates, strict=True)]).sum(0)
            trace = added.diagonal(0, -2, -1).real.sum(-1)[..., None, None]
            covariance = added + eye * (1 + _LOADING * trace)
            found = combined(y[:, :, None], h[:, :, None], covariance[:, None])
            symbols, sinr = (each[:, 0] for each in found)
        return symbols, sinr


class _Round(nn.Module):
    """Convolutions over the bands, which give the logarithm of each candidate's weight."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = nn.Conv1d(_FEATURES, width, _BAND, stride=_BAND)
        self.layers = nn.ModuleList(
            nn.Conv1d(width, width, 3, padding=step, dilation=step) for step in _DILATIONS
        )
        self.last = nn.Conv1d(width, 2 + len(_SPANS), 1)
        nn.init.zeros_(self.last.weight)

    def forward(self, features: Tensor, hidden: Tensor) -> tuple[Tensor, Tensor]:
        hidden = hidden + self.first(features)
        for layer in self.layers:
            hidden = hidden + layer(hidden.relu())
        return hidden, 2 * self.last(hidden.relu()) - 1


def _outer(values: Tensor) -> Tensor:
    """``[antennas, n, subcarriers]`` to each band's mean, ``[n, bands, antennas, antennas]``."""
    products = values[:, None] * values.conj()
    return torch.unflatten(products, -1, (-1, _BAND)).mean(-1).permute(2, 3, 0, 1)


def _smoothed(covariances: Tensor, span: int) -> Tensor:
    parts = torch.view_as_real(covariances.contiguous())
    padded = pad(parts.flatten(2).mT, (span // 2, span // 2))
    counts = pad(torch.ones(1, parts.shape[1]), (span // 2, span // 2))
    means = avg_pool1d(padded, span, 1) / avg_pool1d(counts, span, 1)
    return torch.view_as_complex(means.mT.reshape(parts.shape).contiguous())
