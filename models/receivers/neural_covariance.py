"""A network that finds the covariance of what disturbs an OFDM symbol, across its subcarriers."""

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, pad

from mlg.arrays import power
from mlg.nr.carrier import SYMBOLS
from mlg.nr.receiver.background import background
from mlg.nr.receiver.cancelling import current_round
from mlg.nr.receiver.combining import combined
from mlg.nr.receiver.demapping import soft_symbols
from mlg.nr.receiver.estimation import ChannelEstimate
from mlg.nr.receiver.matrices import whitening
from mlg.nr.receiver.symbol_covariance import SymbolCovariance, hit_symbols
from mlg.nr.slot import Slot

_ROUNDS = 2
_BAND = 4  # subcarriers that share a covariance
_SPANS = (3, 13)  # bands, over which sample covariances are averaged
_DILATIONS = (1, 3, 9)
_FEATURES = 9
_MIDDLE_BITS = 4  # of a symbol; the network is given the difference from 16-QAM
_LEAST_GAIN, _LEAST_LOST = 1e-6, 0.01
_MOST_EXPONENT = 20.0
_LOADING = 1e-5  # of a covariance's trace, so that single precision keeps it positive definite


class NeuralCovariance(SymbolCovariance, nn.Module):
    """The background of ``symbol``, and a network for each OFDM symbol that was hit or masked.

    Each pass of the receiver's loop has its own weights.
    """

    def __init__(self, width: int, passes: int) -> None:
        super().__init__()
        self.passes = nn.ModuleList(CovarianceNetwork(width) for _ in range(passes))

    def estimate(self, slot: Slot, grid: Tensor, channel: ChannelEstimate) -> Tensor:
        grid = grid.detach()
        h = channel.h.detach()
        with torch.no_grad():
            quiet = background(slot, grid, channel)
            hit = hit_symbols(slot, grid, h, quiet)
        number, masked = current_round()
        if masked is not None:
            hit[:, slot.data_symbols] |= masked.touched[:, slot.data_symbols]
        if not hit.any():
            return quiet

        y = grid[:, hit]
        removed = torch.zeros_like(y) if masked is None else masked.removed[:, hit]
        kept = torch.ones_like(y[0].real) if masked is None else masked.kept[hit].detach()
        network = self.passes[min(number, len(self.passes) - 1)]
        bands = slot.subcarriers // _BAND
        of_hit = _in_bands(quiet, bands).expand(-1, SYMBOLS, -1, -1, -1)[hit]
        whitened = network(slot, y, h[:, hit], of_hit, removed, kept)
        root = torch.linalg.cholesky(of_hit)
        found = root @ whitened.to(root) @ root.mH
        # The other OFDM symbols keep a background that is finer than the network's bands.
        finest = max(bands, quiet.shape[2])
        covariance = _in_bands(quiet, finest).expand(-1, SYMBOLS, -1, -1, -1)
        return covariance.index_put((hit,), _in_bands(found[:, None], finest)[:, 0])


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
    ) -> Tensor:
        """OFDM symbols ``[antennas, n, subcarriers]`` to ``[n, bands, antennas, antennas]``.

        The result is the covariance once the background ``quiet``, of that shape, is whitened.
        The masks have ``removed`` those values, and ``kept`` that share of the wanted signal.
        """
        weights = whitening(quiet).repeat_interleave(_BAND, -1)
        y, h, removed = ((weights * each).sum(1) for each in (y, h, removed))
        antennas = len(y)
        gain = power(h).sum(0) + _LEAST_GAIN
        matched = (h.conj() * y).sum(0) / gain
        orthogonal = power(y - h * matched).sum(0) / max(antennas - 1, 1)
        powers = gain, orthogonal, power(matched), power(removed).mean(0)
        modulation = torch.full_like(gain, slot.bits_per_symbol - _MIDDLE_BITS)
        fixed_features = [*(each.log1p() for each in powers), kept.log(), modulation]

        lost = (1 - kept).clamp(min=0) / kept
        white = torch.eye(antennas, device=y.device)
        spread_signal = _outer(h * (lost + _LEAST_LOST).sqrt())
        symbols, sinr = matched, gain / (1 + gain * lost)
        hidden = torch.zeros(())
        covariance = None
        for network in self.rounds:
            if covariance is not None:
                found = combined(y[:, :, None], h[:, :, None], covariance.detach()[:, None])
                symbols, sinr = (each[:, 0] for each in found)
            mean, variance = soft_symbols(slot, symbols, sinr)
            of_round = power(matched - mean) * gain, variance * gain, sinr
            features = torch.stack([*fixed_features, *(each.log1p() for each in of_round)], 1)
            hidden, exponents = network(features / 2, hidden)
            shares = exponents.clamp(max=_MOST_EXPONENT).exp()[..., None, None].unbind(1)
            sample = _outer(y - h * mean) + _outer(h * variance.sqrt())
            candidates = [white, spread_signal, *(_smoothed(sample, span) for span in _SPANS)]
            added = torch.stack([a * b for a, b in zip(shares, candidates, strict=True)]).sum(0)
            trace = added.diagonal(0, -2, -1).real.sum(-1)[..., None, None]
            covariance = added + white * (1 + _LOADING * trace)
        assert covariance is not None
        return covariance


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


def _in_bands(covariance: Tensor, bands: int) -> Tensor:
    """``[slots, symbols, bands, antennas, antennas]``, from wider bands or from narrower ones."""
    if covariance.shape[2] < bands:
        return covariance.repeat_interleave(bands // covariance.shape[2], 2)
    return torch.unflatten(covariance, 2, (bands, -1)).mean(3)


def _outer(values: Tensor) -> Tensor:
    """``[antennas, n, subcarriers]`` to each band's mean, ``[n, bands, antennas, antennas]``."""
    products = values[:, None] * values.conj()
    return torch.unflatten(products, -1, (-1, _BAND)).mean(-1).permute(2, 3, 0, 1)


def _smoothed(covariances: Tensor, span: int) -> Tensor:
    parts = torch.view_as_real(covariances.contiguous())
    padded = pad(parts.flatten(2).mT, (span // 2, span // 2))
    counts = pad(parts.new_ones(1, parts.shape[1]), (span // 2, span // 2))
    means = avg_pool1d(padded, span, 1) / avg_pool1d(counts, span, 1)
    return torch.view_as_complex(means.mT.reshape(parts.shape).contiguous())
