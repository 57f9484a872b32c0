"""What every channel does: draw its disturbance and, where it is known, give its density."""

import copy
import math
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor, nn

from mlg import limits
from mlg.arrays import Complexes, as_complex, require_finite
from mlg.densities.density import Density
from mlg.kernels.runtime import spread
from mlg.limits import InputError
from mlg.tracing import outside_graph, tracing

# Each block has its own random stream, so draws do not depend on the number of threads.
_BLOCK = 2**14


class Channel(nn.Module):
    """Y = √S·X + I + N. Settings may be reassigned, and are checked when they are."""

    _CHECKS: ClassVar[dict[str, Callable[[Any], Any]]] = {
        "snr_db": partial(limits.real, "snr_db", low=limits.DB_RANGE[0], high=limits.DB_RANGE[1]),
        "inr_db": partial(limits.real, "inr_db", low=limits.DB_RANGE[0], high=limits.DB_RANGE[1]),
        "m": partial(limits.real, "m", low=limits.M_RANGE[0], high=limits.M_RANGE[1]),
        "phase": partial(limits.choice, "phase", options=("nakagami", "gaussian", "uniform")),
    }

    def __init__(self, snr_db: float) -> None:
        super().__init__()
        self.snr_db = snr_db

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, self._CHECKS[name](value) if name in self._CHECKS else value)

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that would build this channel again."""
        return {name: getattr(self, name) for name in self._CHECKS if hasattr(self, name)}

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed."""
        changed = copy.copy(self)
        for name, value in changes.items():
            setattr(changed, limits.choice("setting", name, self.settings), value)
        return changed

    @property
    def has_density(self) -> bool:
        return type(self)._density is not Channel._density

    @property
    def gain(self) -> float:
        """√S."""
        return math.pow(10, self.snr_db / 20)

    @property
    def interference_power(self) -> float:
        """Ω = E|I|², in units of the noise power."""
        return math.pow(10, getattr(self, "inr_db", -math.inf) / 10)

    def forward(self, x: Any, generator: torch.Generator | None = None) -> Tensor:
        """Send complex ``[...]`` through the channel, at its precision and on its device."""
        if tracing():
            raise InputError("a trace would freeze the channel's draws; trace the detector alone")
        x = as_complex("x", x)
        require_finite("x", x)
        device = "cpu" if generator is None else generator.device
        key = int(torch.randint(2**63 - 1, (), generator=generator, device=device))
        disturbance = torch.from_numpy(self._draw(x.numel(), key)).reshape(x.shape)
        return torch.add(disturbance.to(x.dtype).to(x.device), x, alpha=self.gain)

    def log_prob(self, residual: Any) -> Tensor:
        """ln f(ρ) of the disturbance ρ = I + N: complex ``[...]`` to real ``[...]``."""
        residual = as_complex("residual", residual)
        require_finite("residual", residual)
        return outside_graph(self._density).log_prob(residual.real, residual.imag)

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self.settings.items())

    def _draw(self, count: int, key: int) -> Complexes:
        """I + N, in double precision: single would cut off the Gaussian tails."""
        out = np.empty(count, np.complex128)

        def fill(start: int, stop: int) -> None:
            for index in range(start, stop):
                rng = np.random.Generator(np.random.SFC64([key, index]))
                block = out[index * _BLOCK : (index + 1) * _BLOCK]
                noise = rng.standard_normal(out=block.view(np.float64))
                noise *= math.sqrt(0.5)
                block += self._interference(rng, len(block))

        spread(fill, -(-count // _BLOCK), 4 * _BLOCK)
        return out

    def _stretches(self) -> tuple[list["Channel"], float]:
        """For a capture: channels that replay equal stretches of it in turn, and its length."""
        return [self], math.inf

    def _interference(self, rng: np.random.Generator, count: int) -> Complexes:
        raise NotImplementedError

    def _density(self) -> Density:
        raise InputError(f"{type(self).__name__} has no known density; use Monte Carlo")
