"""The canceller that takes a pulse out of an OFDM symbol, by masking short-time spectra."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from mlg.arrays import power
from mlg.nr.carrier import Carrier
from mlg.nr.receiver.cancelling import Masked, Round, SlotCanceller
from mlg.nr.receiver.covariance import LEAST_VARIANCE
from mlg.validation import InputError

_QUIET_RANK = 4  # of a slot's 14 OFDM symbols; the one at this rank gives a bin's usual power
# Of the mean over the bins. The wanted signal's own edges reach that far into the guard bands.
_LEAST_USUAL = 0.1
_STANDS_OUT = 12.0  # times the usual power; an OFDM symbol with no such bin is left as it is
# The threshold lies at this many times the usual power, and falls with this exponent. The pair is
# the best of a dozen under a hopping radar.
_KNEE, _SLOPE = 15, 2
_WHOLE = 10.0  # times the usual power; weakening the bins below that would distort 256-QAM
_LEAST_KEPT = 1e-3
_WINDOW_COUNTS = (2, 4, 8, 16, 32, 64)  # the shortest DFT has 128 samples


class MaskCanceller(SlotCanceller):
    """Weakens the bins of short-time spectra that stand out, in each OFDM symbol that has some.

    Long windows separate a narrow pulse from the signal, and short ones a brief pulse.

    Args:
        windows: for each mask in turn, how many of its windows fit into one OFDM symbol. These
            are rising powers of two, up to 64.
    """

    def __init__(self, windows: Sequence[int] = (8, 64)) -> None:
        super().__init__()
        self.windows = _checked_windows(windows)

    def shares_kept(
        self, number: int, stage: int, level: Tensor, original: Tensor, usual: Tensor
    ) -> Tensor:
        """One mask, in the round ``number``, from the powers ``[n, windows, bins]``.

        Those are the ``level`` after the earlier stages, and the ``original`` one before them.
        """
        return (_soft_threshold(level / usual) / _soft_threshold(torch.tensor(_WHOLE))).clamp(max=1)

    def mask(self, carrier: Carrier, samples: Tensor, now: Round) -> Masked:
        """The first round touches the OFDM symbols that stand out, and later ones the same."""
        size = carrier.fft_size
        transforms = [ShortTime(size // count, size, samples.device) for count in self.windows]
        segments = carrier.segments(samples, max((each.size for each in transforms), default=0))
        levels = [power(each.analysed(segments.detach())).mean(0) for each in transforms]
        usual_levels = [_usual(level) for level in levels]
        touched = now.masked and now.masked.touched
        if touched is None:
            touched = samples.new_zeros(segments.shape[1:3], dtype=torch.bool)
            for level, usual in zip(levels, usual_levels, strict=True):
                touched |= (level / usual).amax((2, 3)) > _STANDS_OUT

        kept = torch.ones(*touched.shape, carrier.subcarriers, device=samples.device)
        removed = samples.new_zeros(len(samples), *kept.shape)
        if not touched.any():
            return Masked(samples, touched, kept, removed)

        original = masked = segments[:, touched]
        slots = touched.nonzero()[:, 0]
        gains = torch.ones(())
        stages = zip(transforms, levels, usual_levels, strict=True)
        for stage, (transform, level, usual) in enumerate(stages):
            spectra = transform.analysed(masked)
            left = power(spectra.detach()).mean(0)
            mask = self.shares_kept(now.number, stage, left, level[touched], usual[slots, 0])
            masked = transform.synthesised(spectra * mask)
            gains = gains * transform.response(mask)
        masked = _middle(masked, size)
        kept[touched] = carrier.used(gains).clamp(min=_LEAST_KEPT)
        removed[:, touched] = carrier.demodulate_segments(_middle(original, size) - masked).detach()
        return Masked(carrier.with_segments(samples, touched, masked), touched, kept, removed)


class ShortTime:
    """Spectra of windows of ``size`` samples that overlap by half, with the lowest bin first."""

    def __init__(self, size: int, fft_size: int, device: torch.device | None = None) -> None:
        self.size, self.hop, self.fft_size = size, size // 2, fft_size
        places = torch.arange(size, device=device)
        # The squares of two tapers that overlap add up to 1. The signs put 0 Hz in the middle.
        self.taper = torch.sin(math.pi * (places + 0.5) / size) * (1 - 2 * (places % 2))

    def analysed(self, segments: Tensor) -> Tensor:
        """``[..., samples]`` to ``[..., windows, size]``, up to one window beyond the DFT's."""
        windows = _middle(segments, self.fft_size + 2 * self.size).unfold(-1, self.size, self.hop)
        return torch.fft.fft(windows * self.taper)  # type: ignore[no-any-return]

    def synthesised(self, spectra: Tensor) -> Tensor:
        """Back to the samples that two windows cover."""
        first, second = (torch.fft.ifft(spectra) * self.taper).split(self.hop, -1)
        return torch.flatten(first[..., 1:, :] + second[..., :-1, :], -2)

    def response(self, mask: Tensor) -> Tensor:
        """The mean gain of a mask ``[..., windows, size]`` on each of the DFT's bins.

        The mask's mean over time is a filter. The taper shortens its taps by its autocorrelation.
        """
        inside = (mask[..., 1:-2, :] + mask[..., 2:-1, :]).mean(-2) / 2
        spectrum = torch.fft.rfft(self.taper, 2 * self.size)
        overlaps = torch.fft.irfft(power(spectrum))[: self.size] / self.hop
        taps = torch.fft.ifft(inside) * overlaps
        return torch.fft.hfft(pad(taps, (0, self.fft_size // 2 + 1 - self.size)))  # type: ignore[no-any-return]


def _soft_threshold(ratios: Tensor) -> Tensor:
    return torch.sigmoid(_SLOPE * (math.log1p(_KNEE) - ratios.log1p()))


def _checked_windows(windows: Any) -> list[int]:
    counts = list(windows) if isinstance(windows, list | tuple) else [windows]
    if counts != [each for each in _WINDOW_COUNTS if each in counts]:
        raise InputError(
            f"windows must be a rising list out of {list(_WINDOW_COUNTS)}, got {windows!r}"
        )
    return [int(each) for each in counts]


def _usual(levels: Tensor) -> Tensor:
    """``[slots, 14, windows, bins]`` to the power without pulses, ``[slots, 1, 1, bins]``."""
    quiet = levels.mean(2, keepdim=True).kthvalue(_QUIET_RANK, 1, keepdim=True).values
    return quiet + _LEAST_USUAL * quiet.mean(-1, keepdim=True) + LEAST_VARIANCE


def _middle(segments: Tensor, length: int) -> Tensor:
    return segments.narrow(-1, (segments.shape[-1] - length) // 2, length)
