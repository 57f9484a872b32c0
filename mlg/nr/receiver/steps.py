"""From the arguments of a receiver's constructor to its steps."""

from typing import Any, TypeVar

from mlg import validation
from mlg.cancellers.base import CANCELLERS, ON_SLOTS, Canceller, as_canceller
from mlg.detectors.base import Detector
from mlg.identity import is_ours
from mlg.nr.receiver.cancelling import CancellerRow, in_a_row
from mlg.nr.receiver.combining import Combiner
from mlg.nr.receiver.covariance import (
    Covariance,
    PilotCovariance,
    ScalarCovariance,
    WeightedCovariance,
)
from mlg.nr.receiver.decoding import Decoder
from mlg.nr.receiver.demapping import Demapper
from mlg.nr.receiver.detecting import DetectorDemapper
from mlg.nr.receiver.estimation import Estimator
from mlg.nr.receiver.masking import MaskCanceller
from mlg.nr.receiver.symbol_covariance import SymbolCovariance
from mlg.nr.slot import Slot
from mlg.validation import InputError

S = TypeVar("S")
COVARIANCES = {
    "scalar": ScalarCovariance,
    "pilots": PilotCovariance,
    "weighted": WeightedCovariance,
    "symbol": SymbolCovariance,
}
_CANCELLERS = (*CANCELLERS, *ON_SLOTS)
# The base class of each step, by the constructor's argument. These four are their own defaults.
_WITH_DEFAULTS = {
    "estimator": Estimator,
    "combiner": Combiner,
    "demapper": Demapper,
    "decoder": Decoder,
}
STEPS: dict[str, type] = {"canceller": Canceller, "covariance": Covariance, **_WITH_DEFAULTS}


def as_step(base: type[S], given: Any) -> S:
    """From an instance or a subclass of ``base``. None gives the default."""
    if given is None:
        return base()
    step = given() if isinstance(given, type) and issubclass(given, base) else given
    argument = base.__name__.lower()
    rule = f"{argument} must be an mlg.nr.{base.__name__}"
    if isinstance(step, str):
        raise InputError(
            f"{rule}, not {step!r}; in a command, add {argument}/{step}.yaml with --config-dir"
        )
    if not isinstance(step, base):
        raise InputError(f"{rule}, not {getattr(step, '__name__', type(step).__name__)}")
    if base in _WITH_DEFAULTS.values() and _lacks_forward(type(step), base):
        raise InputError(f"{type(step).__name__} would change nothing; name its method forward")
    return step


def as_demapper(given: Any, slot: Slot) -> Demapper:
    """A detector may come as its class, as a ``functools.partial`` of that, or as an object."""
    kind = getattr(given, "func", given)
    if isinstance(given, Detector) or (isinstance(kind, type) and issubclass(kind, Detector)):
        return DetectorDemapper(given, slot)
    if isinstance(given, str):
        raise InputError(
            f"demapper must be an mlg.nr.Demapper or a detector's class, such as "
            f"mlg.MLDetector, not {given!r}; in a command, give the name of a YAML file under "
            "demapper/ or detector/, and add its folder with --config-dir"
        )
    return as_step(Demapper, given)


def _lacks_forward(kind: Any, base: Any) -> bool:
    return kind is not base and kind.forward is base.forward


def as_covariance(given: Any) -> Covariance:
    if isinstance(given, str) and given in _CANCELLERS:
        raise InputError(f'{given} is a canceller; write Receiver(slot, "symbol", "{given}")')
    if isinstance(given, str) and given == "perfect_csi":
        raise InputError("perfect_csi is a class of its own; write mlg.nr.PerfectCSI(slot)")
    if isinstance(given, Canceller | list):
        raise InputError("the covariance comes before the cancellers; write canceller=…")
    if not isinstance(given, Covariance | type):
        given = COVARIANCES[validation.choice("covariance", given, COVARIANCES)]
    return as_step(Covariance, given)


def as_cancellers(given: Any) -> Canceller | CancellerRow | None:
    cancellers = [] if given is None else _spelled_out(given)
    if len(cancellers) > 1:
        return CancellerRow(cancellers)
    return cancellers[0] if cancellers else None


def robust() -> list[Canceller]:
    """The row for an unknown radar: what repeats is subtracted, and the rest is masked."""
    return [as_canceller("template"), MaskCanceller()]


def _spelled_out(given: Any) -> list[Canceller]:
    if isinstance(given, str) and "+" in given:
        given = given.split("+")
    if isinstance(given, list | tuple | CancellerRow):
        return [each for entry in given for each in _spelled_out(entry)]
    if isinstance(given, str) and validation.choice("canceller", given, _CANCELLERS) in ON_SLOTS:
        return robust() if given == "robust" else [MaskCanceller()]
    return [as_canceller(given)]


def is_default(step: object) -> bool:
    return step is None or type(step) in _WITH_DEFAULTS.values()


def chosen(receiver: Any) -> list[Any]:
    """A receiver's covariance, its cancellers, and whichever other steps are not the defaults."""
    others = (getattr(receiver, f"{name}_step") for name in _WITH_DEFAULTS)
    replaced = [step for step in others if not is_default(step)]
    return [receiver.covariance, *in_a_row(receiver.canceller), *replaced]


def is_built_in(receiver: Any) -> bool:
    """Whether it runs only mlg's code, which bears several threads. A user's code may not."""
    parts = [receiver, *chosen(receiver)]
    return all(is_ours(getattr(part, "owner", part)) for part in parts)
