"""What a canceller is. The same one serves the uplink, ``mlg.clean`` and the symbol link."""

import importlib
from contextvars import ContextVar
from typing import Any

import torch
from torch import Tensor

from mlg import validation
from mlg.arguments import RemembersOwnArguments
from mlg.arrays import as_tensor
from mlg.cancellers.carriers import without_carriers
from mlg.cancellers.gaussian import UNSEEN
from mlg.cancellers.pulses import background, near, pulse_spans
from mlg.context import holding
from mlg.identity import is_ours
from mlg.tracing import violated
from mlg.validation import InputError

CANCELLERS = ("blanking", "wiener", "chirp", "template")  # each has a module of its own
ON_SLOTS = ("masks", "robust")  # only a receiver of the uplink can use these
_MARGIN = 128  # samples beside a pulse, which show a canceller its background
_followed = ContextVar("followed", default=False)


class Canceller(RemembersOwnArguments):
    """The base class of interference cancellers. A subclass writes ``estimate``.

    On the symbol link, a canceller is also given ``context`` samples before and after those that it
    cleans. A canceller with weights must also derive from ``torch.nn.Module``.

    Examples:
        >>> import mlg, torch
        >>> class Offset(Canceller):  # the interference is a constant
        ...     def estimate(self, r, variance):
        ...         return r.mean(-1, keepdim=True), variance / r.shape[-1]
        >>> mlg.clean(torch.tensor([3 + 1j, 3 - 1j]), Offset())
        tensor([0.+1.j, 0.-1.j])
    """

    context = 128

    def estimate(self, r: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        """Return the posterior mean and variance of I, given r = I + CN(0, ``variance``).

        All four tensors are ``[rows, time]``. The given variance stands for the noise and for the
        part of the wanted signal that is still unknown. It is 1e12 for a sample that was not
        observed. The returned variance should be about ``variance`` times the share of each sample
        of r that goes into its own mean.
        """
        raise NotImplementedError(f"{type(self).__name__} must define estimate(r, variance)")

    def estimate_jointly(self, r: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        """Like ``estimate``, where the rows are antennas that receive the same interferer."""
        return self.estimate(r, variance)


class PulseCanceller(Canceller):
    """Without a known link, it acts only around pulses, so it never mistakes the wanted signal."""

    def estimate_jointly(self, r: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        mean, spread = torch.zeros_like(r), torch.zeros_like(variance)
        if len(spans := pulse_spans(r, variance)):
            places = near(spans, r.shape[1], _MARGIN).nonzero()[:, 0]
            mean[:, places], spread[:, places] = self.estimate(r[:, places], variance[:, places])
        return mean, spread


class _Borrowed(Canceller):
    """Anything else that has ``estimate``, such as a ``CancellingDetector``."""

    def __init__(self, owner: Any) -> None:
        self.owner = owner

    def estimate(self, r: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        return self.owner.estimate(r, variance)  # type: ignore[no-any-return]


class _BorrowedForPulses(_Borrowed, PulseCanceller):
    pass


def as_canceller(given: Any) -> Canceller:
    """From a name, a subclass of ``Canceller``, or an object that has ``estimate``."""
    if isinstance(given, list) or (isinstance(given, str) and (given in ON_SLOTS or "+" in given)):
        raise needs_slots(given if isinstance(given, str) else "a row of cancellers")
    if isinstance(given, str):
        module = importlib.import_module(
            f"mlg.cancellers.{validation.choice('canceller', given, CANCELLERS)}"
        )
        given = getattr(module, f"{given.capitalize()}Canceller")
    if isinstance(given, type) and issubclass(given, Canceller):
        return given()
    if isinstance(given, type) or not callable(getattr(given, "estimate", None)):
        raise InputError(
            f"a canceller is one of {', '.join(CANCELLERS)}, or an mlg.Canceller, not {given!r:.40}"
        )
    return given if isinstance(given, Canceller) else _borrowed(given)


def needs_slots(name: str) -> InputError:
    others = ", ".join(CANCELLERS)
    return InputError(f"{name} works only in a 5G receiver; here, take one of {others}")


def _borrowed(owner: Any) -> Canceller:
    """mlg's detectors expect the wanted signal to be subtracted. Here it is not."""
    if not is_ours(owner.estimate):
        return _Borrowed(owner)
    inner = getattr(owner, "canceller", None)
    return inner if isinstance(inner, Canceller) else _BorrowedForPulses(owner)


def as_seen_by(canceller: Canceller, r: Tensor, longest: int) -> tuple[Tensor, Tensor]:
    """The samples and their variance for ``jointly``, where nothing else is known of them.

    A canceller of pulses does not see carriers. Any other may be meant to remove them.
    """
    if isinstance(canceller, PulseCanceller):
        return without_carriers(r, longest)
    return r, background(r, longest)


def is_followed() -> bool:
    """Whether another canceller will take the samples that the current one leaves."""
    return _followed.get()


def jointly(
    canceller: Canceller, r: Tensor, variance: Tensor, followed: bool = False
) -> tuple[Tensor, Tensor]:
    """At any scale: the mean of I, and the share of each sample of r that went into it."""
    unit = variance[:, :: max(variance.shape[1] // 64, 1)].median()
    scaled = r / unit.sqrt()
    relative = (variance / unit).clamp(max=UNSEEN / 4)
    with holding(_followed, followed):
        found = canceller.estimate_jointly(scaled, relative.clone())
    mean, spread = checked(getattr(canceller, "owner", canceller), found, r, relative)
    return mean * unit.sqrt(), (spread / relative).clamp(max=1)


def checked(owner: object, found: Any, r: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """``estimate`` may be a user's code. It may give arrays, and a variance that broadcasts."""
    name = f"{type(owner).__name__}.estimate"
    try:
        mean, spread = (as_tensor(name, x) for x in (found if type(found) is not Tensor else ()))
        mean = mean.to(r).expand(r.shape)
        spread = spread.real.to(variance).expand(r.shape)
    except (TypeError, ValueError, RuntimeError):
        shape = list(r.shape)
        raise InputError(f"{name} must return a mean and a variance, each {shape}") from None
    # One sum is far quicker than a test of each value. What lies in a prefix is not used.
    sound = (mean.detach().sum().abs() + spread.detach().sum()).isfinite() & (spread.min() >= 0)
    if violated(sound) and violated(
        (mean.isfinite() & spread.isfinite() & (spread >= 0)) | (variance >= UNSEEN)
    ):
        raise InputError(f"{name} must return finite values, and no negative variance")
    return mean, spread
