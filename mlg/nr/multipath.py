"""The paths from a transmitter to each antenna: the user's fading ones, and an interferer's echoes.

Delays are fractions of a sample, so both are applied as frequency responses.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from scipy.fft import ifft, next_fast_len
from torch import Tensor
from torch.nn.functional import pad

from mlg import validation
from mlg.arrays import Array, Floats, to_numpy
from mlg.coding.from_sionna import sionna
from mlg.kernels.link import add_faded, cross_fade

PROFILES = ("TDLA30", "TDLB100", "TDLC300")
FRAME_S = 0.01
_MOST_DOPPLER_HZ = 5000
_ECHOES = 8
_LONGEST_ECHO = 12  # times the mean delay; one echo in 160,000 would come later
_RINGING = 24  # samples on each side of a path; within the used band, the rest is below −60 dB
_LEAST_BLOCK = 512  # samples of an FFT
_MOST_CYCLES = 0.02  # of the Doppler shift between two knots; a straight line then errs by −60 dB
_SPARE_SINUSOIDS = 8  # beyond those that the time span needs; each adds about a digit
_FINE = 256  # frequencies, which share one factor of an echo's response


class Fading(NamedTuple):
    """One realisation of a tapped delay line of TS 38.104, annex G, on uncorrelated antennas.

    Each path's gain is a sum of sinusoids at fixed frequencies, with Gaussian ``amplitudes``
    ``[antennas, sinusoids, paths]``. It is Rayleigh, with Jakes's spectrum and a mean power that
    is 1 over all realisations.
    """

    profile: str
    doppler_hz: float
    amplitudes: Tensor

    @classmethod
    def drawn(
        cls, profile: str, doppler_hz: float, antennas: int, frames: int, rng: np.random.Generator
    ) -> "Fading":
        """It runs on for that many frames."""
        sinusoids = _sinusoid_count(doppler_hz, frames)
        powers = _profile(profile)[1] / sinusoids
        amplitudes = _gaussian(rng, antennas, sinusoids, len(powers)) * np.sqrt(powers)
        return cls(profile, doppler_hz, torch.from_numpy(amplitudes.astype(np.complex64)))

    def gains(self, frame: int, step_s: float, count: int) -> Tensor:
        """``[antennas, count, paths]``, at even steps from the start of a frame."""
        return _gains(self.amplitudes, self.doppler_hz, frame, step_s, count)

    def response(
        self, times_s: Floats, frequencies_hz: Floats, span_s: float, offset_hz: float
    ) -> Tensor:
        """``[antennas, times, frequencies]``, as a mean over ``span_s`` around each time.

        A signal that is ``offset_hz`` off frequency rotates within the span, and that lowers it.
        """
        shifts_hz = _shifts_hz(self.doppler_hz, self.amplitudes.shape[1])
        means = torch.from_numpy(np.sinc((shifts_hz + offset_hz) * span_s)).float()
        gains = (_phasors(np.outer(times_s, shifts_hz)) * means) @ self.amplitudes
        return gains @ _phasors(-np.outer(_profile(self.profile)[0] / 1e6, frequencies_hz))

    def apply(self, x: Tensor, sample_rate_mhz: float, frame: int) -> Tensor:
        """A frame ``[time]`` to ``[antennas, time]``.

        The response is exact at knots, and linear in time between them. Each block between two
        knots is filtered by overlap-save.
        """
        lead = _RINGING + math.ceil(_profile(self.profile)[0].max() * sample_rate_mhz)
        size = max(_LEAST_BLOCK, 2 ** math.ceil(math.log2(4 * (lead + _RINGING))))
        steady = _MOST_CYCLES * sample_rate_mhz * 1e6 / max(self.doppler_hz, 1e-9)
        hop = max(int(min(size - lead - _RINGING, steady)), 1)
        blocks = -(-len(x) // hop)
        padded = pad(x, (lead, (blocks - 1) * hop + size - lead - len(x)))
        spectra = torch.fft.fft(padded.unfold(0, size, hop))
        gains = self.gains(frame, hop / sample_rate_mhz / 1e6, blocks + 1)
        paths = _responses(self.profile, sample_rate_mhz, size)
        ramp = _ramp(hop).repeat(2)  # for I and Q
        out = np.empty((len(gains), len(x)), np.complex64)
        for own, antenna in zip(gains, out, strict=True):
            knots = own @ paths
            early, late = (
                torch.fft.ifft(spectra * each, norm="forward").numpy().view(np.float32)
                for each in (knots[:-1], knots[1:])
            )
            cross_fade(early, late, 2 * lead, ramp, antenna.view(np.float32))
        return torch.from_numpy(out)


def checked_profile(fading: str | None) -> str | None:
    if fading is None or str(fading).lower() == "none":
        return None
    return validation.choice("fading", fading, [*PROFILES, "none"])


def checked_doppler(name: str, shift_hz: float) -> float:
    return validation.real(name, shift_hz, 0, _MOST_DOPPLER_HZ)


def delayed(x: Tensor, samples: float) -> Tensor:
    """``[..., time]``, later by any part of a sample. What leaves one end enters the other."""
    if not samples:
        return x
    response = _phasors(-samples * np.fft.fftfreq(x.shape[-1]))
    later: Tensor = torch.fft.ifft(torch.fft.fft(x).mul_(response))
    return later


def shifted(x: Tensor, cycles_per_sample: float) -> Tensor:
    """``[..., time]``, moved up in frequency."""
    if not cycles_per_sample:
        return x
    coarse = _phasors(cycles_per_sample * np.arange(0, x.shape[-1], _FINE))
    fine = _phasors(cycles_per_sample * np.arange(_FINE))
    return x * torch.outer(coarse, fine).flatten()[: x.shape[-1]].to(x)


def at_random_phases(x: Tensor, antennas: int, rng: np.random.Generator) -> Tensor:
    """``[time]`` to ``[antennas, time]``."""
    return _phasors(rng.random(antennas))[:, None] * x


def echo_margin(echo_samples: float) -> int:
    """The samples at each end of its input that the echoes use up."""
    return math.ceil(_LONGEST_ECHO * echo_samples) + 4 * _RINGING


def through_echoes(
    x: Tensor, antennas: int, echo_samples: float, rng: np.random.Generator
) -> Tensor:
    """``[time]`` to ``[antennas, time]``, less a margin at each end. The mean power is kept.

    Each antenna has its own Rayleigh echoes, whose delays are exponential with that mean. With a
    mean of 0 there are none, and each antenna has only its own phase.
    """
    margin = echo_margin(echo_samples)
    if not echo_samples:
        return at_random_phases(x[margin:-margin], antennas, rng)
    delays, gains = _echoes(antennas, echo_samples, rng)
    coarse, fine = _delay_factors(delays, len(x))
    response = ((coarse * gains) @ fine).flatten(1)
    echoed: Tensor = torch.fft.ifft(response.mul_(torch.fft.fft(x, response.shape[1])))
    return echoed[:, margin : len(x) - margin]


class FadingEchoes(NamedTuple):
    """Echoes whose gains fade independently, each as a path of ``Fading`` does.

    ``delays`` ``[antennas, echoes]`` are in samples, and have the mean ``echo_samples``.
    """

    echo_samples: float
    doppler_hz: float
    delays: Floats
    amplitudes: Tensor

    @classmethod
    def drawn(
        cls,
        echo_samples: float,
        doppler_hz: float,
        antennas: int,
        frames: int,
        rng: np.random.Generator,
    ) -> "FadingEchoes":
        """They start as the still echoes of the same ``rng``, and run on for that many frames."""
        delays, at_start = _echoes(antennas, echo_samples, rng)
        count = _sinusoid_count(doppler_hz, frames)
        free = torch.from_numpy(_gaussian(rng, antennas, count, _ECHOES)).to(at_start)
        # Independent Gaussians are independent of their deviations from their mean. So they remain
        # independent Gaussians if that mean is drawn first.
        deviations = (free - free.mean(1, keepdim=True)) / math.sqrt(count * _ECHOES)
        return cls(echo_samples, doppler_hz, delays, at_start / count + deviations)

    def apply(self, x: Tensor, sample_rate_mhz: float, frame: int) -> Tensor:
        """Like ``through_echoes``. The gains are exact at knots, and linear between them."""
        margin = echo_margin(self.echo_samples)
        length = len(x) - 2 * margin
        hop = max(int(min(_MOST_CYCLES * sample_rate_mhz * 1e6 / self.doppler_hz, length)), 1)
        blocks = -(-length // hop)
        step_s = hop / sample_rate_mhz / 1e6
        knots = _gains(self.amplitudes, self.doppler_hz, frame, step_s, blocks + 1)
        ramp = _ramp(hop)

        coarse, fine = _delay_factors(self.delays, len(x))
        spectrum = torch.fft.fft(x, coarse.shape[1] * _FINE)
        out = np.zeros((len(knots), length), np.complex64)
        for antenna, total in enumerate(out):
            responses = coarse[antenna].T[:, :, None] * fine[antenna, :, None]
            spectra = responses.flatten(1).mul_(spectrum).numpy()
            # SciPy takes several long DFTs abreast, which torch does not.
            delayed = ifft(spectra, overwrite_x=True)
            for echo, at_knots in zip(delayed, knots[antenna].T.numpy(), strict=True):
                add_faded(echo[margin:], at_knots, ramp, total)
        return torch.from_numpy(out)


def _ramp(hop: int) -> Array:
    return np.arange(hop, dtype=np.float32) / np.float32(hop)


def _echoes(antennas: int, echo_samples: float, rng: np.random.Generator) -> tuple[Floats, Tensor]:
    """Their delays ``[antennas, echoes]``, and their gains ``[antennas, 1, echoes]``."""
    delays = echo_samples * np.minimum(rng.exponential(size=(antennas, _ECHOES)), _LONGEST_ECHO)
    gains = _gaussian(rng, antennas, 1, _ECHOES) / math.sqrt(_ECHOES)
    return delays, torch.from_numpy(gains.astype(np.complex64))


def _delay_factors(delays: Floats, length: int) -> tuple[Tensor, Tensor]:
    """``[antennas, n, echoes]`` and ``[antennas, echoes, _FINE]``, for a DFT of n·_FINE points.

    Each frequency is a coarse one plus a fine one, so an echo's response is their outer product.
    """
    size = 2 * _FINE * next_fast_len(-(-length // (2 * _FINE)), real=True)
    coarse = _phasors(-np.fft.fftfreq(size)[::_FINE, None] * delays[:, None])
    fine = _phasors(-delays[..., None] * np.arange(_FINE) / size)
    return coarse, fine


def _sinusoid_count(doppler_hz: float, frames: int) -> int:
    return math.ceil(1.1 * math.pi * doppler_hz * frames * FRAME_S) + _SPARE_SINUSOIDS


def _gains(amplitudes: Tensor, doppler_hz: float, frame: int, step_s: float, count: int) -> Tensor:
    shifts_hz, tones = _sinusoids(doppler_hz, amplitudes.shape[1], step_s, count)
    return tones @ (amplitudes * _phasors(shifts_hz * frame * FRAME_S)[:, None])


@lru_cache(3)
def _profile(name: str) -> tuple[Floats, Floats]:
    """The paths' delays in µs, and their shares of the power."""
    line = sionna("channel.tr38901").TDL(
        name.removeprefix("TDL"), int(name[4:]) / 1e9, 3.5e9, precision="double", device="cpu"
    )
    powers = to_numpy(line.mean_powers).real
    return 1e6 * to_numpy(line.delays), powers / powers.sum()


@lru_cache(8)
def _responses(profile: str, sample_rate_mhz: float, size: int) -> Tensor:
    """``[paths, size]``, with the factor of the inverse DFT."""
    return _phasors(-np.outer(_profile(profile)[0] * sample_rate_mhz, np.fft.fftfreq(size))) / size


@lru_cache(8)
def _sinusoids(
    doppler_hz: float, sinusoids: int, step_s: float, count: int
) -> tuple[Floats, Tensor]:
    shifts_hz = _shifts_hz(doppler_hz, sinusoids)
    return shifts_hz, _phasors(np.outer(step_s * np.arange(count), shifts_hz))


def _shifts_hz(doppler_hz: float, sinusoids: int) -> Floats:
    """At Gauss–Chebyshev nodes, the sinusoids' mean autocorrelation is the Bessel function J₀."""
    return np.asarray(doppler_hz * np.cos(np.pi * (np.arange(sinusoids) + 0.5) / sinusoids))


def _phasors(cycles: Array) -> Tensor:
    radians = torch.from_numpy(np.asarray(2 * np.pi * cycles, np.float64))
    return torch.complex(radians.cos().float(), radians.sin().float())


def _gaussian(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """CN(0, 1)."""
    return math.sqrt(0.5) * rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0]
