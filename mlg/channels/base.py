"""What every channel does: sample its disturbance and, where it is known, give its density."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from mlg.arguments import short_name
from mlg.arrays import Array, Complexes, Integers, as_complex, require_finite, to_numpy
from mlg.channels.audit import audit
from mlg.channels.settings import Settings
from mlg.channels.streams import Stream, seeded
from mlg.densities.density import Density
from mlg.densities.tabulated import TabulatedDensity
from mlg.execution.threads import spread
from mlg.identity import is_ours, overrides, own_cache, value_of
from mlg.tracing import outside_graph, tracing
from mlg.validation import InputError

# Each block has its own random stream, so samples do not depend on the number of threads.
_BLOCK = 2**14
_POWER_DRAWS = 2**18  # measure the power to about 0.01 dB
_BURSTY_POWER_RUNS = 32  # of that many samples, so that rare bursts are among them
# Off centre and of unequal sizes, so that a disturbance that depends on the signal shows.
_TEST_POINTS = np.array([1.4, 0.9 + 0.9j, -0.3 + 0.5j, 0.1 - 0.2j])

# These are built on this module, and so add themselves when the package is imported.
STAGES: dict[str, Any] = {}  # by name
OPERATORS: dict[str, Callable[["Channel", "Channel"], "Channel"]] = {}
RELEASED: dict[str, Callable[[Any], Any]] = {}  # attributes that every channel had in 0.2


class CannotSample(InputError):
    """A channel that serves only as an assumed model was asked for samples."""


class Channel(Settings):
    """The base class of channels, Y = √S·X + I + N.

    A subclass writes ``interference``, and also ``log_prob`` if its density is known. The
    constructor's arguments are the channel's settings. You may assign new values to them, and those
    are checked at once. A setting named ``inr_db`` must be the mean power E|I|² in dB.

    Examples:
        >>> import math, mlg, numpy as np
        >>> class Offset(mlg.Channel):
        ...     def __init__(self, snr_db, level):
        ...         super().__init__(snr_db)
        ...         self.level = level
        ...     def interference(self, rng, count):
        ...         return np.full(count, self.level, complex)
        ...     def log_prob(self, residual):
        ...         return -(residual - self.level).abs().square() - math.log(math.pi)
        >>> channel = Offset(snr_db=0, level=3)
        >>> detector = mlg.MLDetector(mlg.Constellation.pam(2), channel)
        >>> print(f"{mlg.sep(detector, channel):.3f}")  # Q(√2)
        0.079
    """

    comes_in_bursts = False  # though its samples may be independent
    _density_owner: ClassVar[type["Channel"]]  # the class whose samples the density describes
    __tables, __powers, __audits = own_cache(), own_cache(), own_cache()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        owner = getattr(cls, "_density_owner", Channel)
        same_density = (cls.log_prob, cls._closed_form) == (owner.log_prob, owner._closed_form)
        if not same_density:
            cls._density_owner = cls

    def __init__(self, snr_db: float) -> None:
        super().__init__()
        self.snr_db = snr_db

    @property
    def memory_length(self) -> float:
        """The number of symbols over which the interference is correlated, or 0 if it is not.

        If it is above 0, the last axis of the samples is time.
        """
        return 0

    @property
    def holds_noise(self) -> bool:
        """Whether ``interference`` gives I + N, so that no noise is added."""
        return False

    def interference(self, rng: np.random.Generator, count: int) -> Complexes:
        """Return ``count`` complex samples of I alone, using ``rng`` as the only randomness."""
        raise CannotSample(f"{type(self).__name__} must define interference(rng, count)")

    def log_prob(self, residual: Any) -> Tensor:
        """Return the log density of I + N in torch, from complex ``[...]`` to real ``[...]``."""
        residual = as_complex("residual", residual)
        require_finite("residual", residual)
        self._require_density()
        return outside_graph(self._closed_form).log_prob(residual.real, residual.imag)

    def forward(
        self, x: Any, generator: torch.Generator | None = None, return_h: bool = False
    ) -> Any:
        """Send complex ``[...]`` through the channel, at its precision and on its device.

        With ``return_h``, it gives y and the fading's gains h, which are 1 without fading.
        """
        x = sent_signal(x)
        disturbance = torch.from_numpy(self._draw(x.shape, drawn_key(generator)))
        y = torch.add(disturbance.to(x.dtype).to(x.device), x, alpha=self.gain)
        return (y, torch.ones_like(y)) if return_h else y

    def pulsed(self, duty: float, length: float | None = None) -> "Channel":
        """Return a copy whose interference comes in pulses, at the same mean power.

        The pulses are on for the share ``duty`` of the time. They last ``length`` symbols on
        average, along the last axis. With a length of None, each symbol is hit independently. Both
        arguments become settings of the new channel.
        """
        return self._staged("pulsed", duty, length)

    def rotated(self, rotation_deg: float) -> "Channel":
        """Return a copy whose interference is rotated counter-clockwise by ``rotation_deg``."""
        return self._staged("rotated", rotation_deg)

    def ofdm(self, subcarriers: int, prefix: int = 0) -> "Channel":
        """Return a copy whose symbols lie on subcarriers, so that Y = √S·X + DFT(I) + N.

        The interference continues during the cyclic prefixes. The last axis of x and y holds whole
        OFDM symbols without their prefixes, in the order of the DFT's bins. Both arguments become
        settings of the new channel.
        """
        return self._staged("ofdm", subcarriers, prefix)

    def faded(self, rice_k: float = 0, coherence: int = 1) -> "Channel":
        """Return a copy with Rician fading, Y = √S·h·X + I + N, where the receiver knows h.

        The mean power of h is 1. ``rice_k`` is the linear Rice factor: 0 gives Rayleigh fading, and
        infinity gives only a random phase. One value of h holds for ``coherence`` symbols along the
        last axis. Both arguments become settings of the new channel.
        """
        return self._staged("faded", rice_k, coherence)

    @property
    def gain(self) -> float:
        """The amplitude of the signal, √S, where S is the linear SNR."""
        return math.pow(10, self.snr_db / 20)

    @property
    def interference_power(self) -> float:
        """Ω = E|I|², in units of the noise power. Without an ``inr_db``, it is measured."""
        inr_db = getattr(self, "inr_db", None)
        if inr_db is None:
            return outside_graph(lambda: self.__powers.get(value_of(self), self._measured_power))
        return math.pow(10, inr_db / 10)

    @property
    def has_density(self) -> bool:
        """Whether the density of I + N is known.

        A subclass that overrides ``interference`` does not inherit its base class's density.
        """
        owner = getattr(self, "_density_owner", None)
        inherited = owner is not None and not overrides(self, owner, "interference", "forward")
        return inherited or overrides(self, type(self), "log_prob")

    def residual_density(self) -> Density:
        """The density of I + N, as detectors, evaluators and designs take it."""
        self._require_density()
        if self._has_closed_form():
            return self._closed_form()
        name = f"{type(self).__name__}.log_prob"
        return TabulatedDensity(self.log_prob, name, self._residuals, self.__tables, self)

    def draw_received(self, points: Complexes, symbols: Integers, key: int) -> Complexes:
        """What arrives for ``points[symbols]``, in double precision. A key fixes the samples."""
        if not overrides(self, Channel, "forward"):
            received = self._draw(symbols.shape, key)
            received += (self.gain * points).take(symbols)
            return received
        # A user's own ``forward`` may draw from torch's global generator.
        with torch.no_grad(), seeded(key ^ 1):
            sent, generator = torch.from_numpy(points[symbols]), torch.Generator().manual_seed(key)
            return self._checked("forward", self(sent, generator), symbols.shape)

    def draw_link(
        self, points: Complexes, symbols: Integers, key: int, lead: int = 0
    ) -> tuple[Complexes, Complexes | None]:
        """The same with the gains h, if it fades. A block of them starts after ``lead`` symbols."""
        return self.draw_received(points, symbols, key), None

    def draw_disturbance(self, count: int | tuple[int, ...], key: int) -> Complexes:
        """I + N: what arrives when nothing is sent."""
        return self.draw_received(np.zeros(1, np.complex128), np.zeros(count, np.int64), key)

    def draw_interference(self, rng: np.random.Generator, count: int) -> Complexes:
        """``interference``, checked: it may be a user's code."""
        return self._checked("interference", self.interference(rng, count), (count,))

    def marginal(self) -> "Channel":
        """Return a channel whose single samples have the same distribution, with less memory."""
        return self

    def result_columns(self) -> dict[str, Any]:
        """Its name, under the key "", and its settings, for rows of results."""
        return {"": short_name(type(self))} | self.settings

    def declaration_faults(self) -> tuple[str, str]:
        """Check ``inr_db`` and ``memory_length`` against samples, and describe each fault."""
        if is_ours(self.interference) and is_ours(self.forward):
            return "", ""
        declared = getattr(self, "inr_db", None), self.memory_length
        name, draw = type(self).__name__, self.draw_disturbance
        return self.__audits.get(value_of(self), lambda: audit(name, draw, *declared))

    def __add__(self, other: "Channel") -> "Channel":
        """Both sources of interference at once, each at its own INR."""
        if not isinstance(other, Channel):
            return NotImplemented
        return OPERATORS["+"](self.replace(), other.replace())

    def __getattr__(self, name: str) -> Any:
        return RELEASED[name](self) if name in RELEASED else super().__getattr__(name)

    def _staged(self, name: str, *arguments: Any) -> "Channel":
        staged: Channel = STAGES[name].added_to(self, *arguments)
        return staged

    def _closed_form(self) -> Density:
        """A built-in ``log_prob``, in a form that needs no table of the plane."""
        raise InputError(f"{type(self).__name__} has no known density; use Monte Carlo")

    def _draw(self, shape: tuple[int, ...], key: int) -> Complexes:
        """I + N, in double precision: single would cut off the Gaussian tails."""
        out = np.empty(math.prod(shape), np.complex128)
        # With memory, each row of the last axis is one unbroken run. A block holds whole rows.
        run = max(shape[-1], 1) if shape and self.memory_length else _BLOCK
        size = run * max(_BLOCK // run, 1)

        def fill(start: int, stop: int) -> None:
            for index in range(start, stop):
                rng = Stream(key, index)
                block = out[index * size : (index + 1) * size]
                noise = rng.standard_normal(out=block.view(np.float64))
                noise *= 0 if self.holds_noise else math.sqrt(0.5)
                rows = np.split(block, range(run, len(block), run))
                for number, row in enumerate(rows, index * size // run):
                    rng.row = number
                    row += self.draw_interference(rng, len(row))

        spread(fill, -(-len(out) // size), 4 * size)
        return out.reshape(shape)

    def _checked(self, method: str, drawn: Any, shape: tuple[int, ...]) -> Complexes:
        values: Array = np.asarray(to_numpy(drawn) if isinstance(drawn, Tensor) else drawn)
        if values.shape != shape or values.dtype.kind not in "cfiu" or not _finite(values):
            count = " × ".join(map(str, shape))
            raise InputError(f"{type(self).__name__}.{method} must return {count} finite numbers")
        return np.asarray(values, np.complex128)

    def _residuals(self, count: int) -> Complexes:
        symbols = np.arange(count) % len(_TEST_POINTS)
        sent: Complexes = self.gain * _TEST_POINTS[symbols]
        return self.draw_received(_TEST_POINTS, symbols, 0) - sent

    def _measured_power(self) -> float:
        if overrides(self, Channel, "forward"):
            return max(float(np.mean(abs(self._residuals(_POWER_DRAWS)) ** 2)) - 1, 0.0)
        rng, runs = np.random.default_rng(0), range(_BURSTY_POWER_RUNS if self.memory_length else 1)
        powers = [np.mean(abs(self.draw_interference(rng, _POWER_DRAWS)) ** 2) for _ in runs]
        return float(np.mean(powers))

    def _has_closed_form(self) -> bool:
        return self.has_density and not overrides(self, Channel, "log_prob")

    def _require_density(self) -> None:
        if not self.has_density:
            raise InputError(
                f"{type(self).__name__} has no known density; use Monte Carlo, or write its "
                "log_prob in the class that defines interference"
            )


def sent_signal(x: Any) -> Tensor:
    if tracing():
        raise InputError("a trace would freeze the random samples; trace the detector alone")
    require_finite("x", signal := as_complex("x", x))
    return signal


def drawn_key(generator: torch.Generator | None) -> int:
    device = "cpu" if generator is None else generator.device
    return int(torch.randint(2**63 - 1, (), generator=generator, device=device))


def _finite(values: Complexes) -> bool:
    """One pass and no temporary: a NaN or an infinity survives the sum."""
    with np.errstate(invalid="ignore"):
        return bool(np.isfinite(values.sum()))
