"""A channel's settings: the arguments of its constructor."""

import hashlib
import numbers
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from torch import Tensor, nn

from mlg import validation
from mlg.arguments import RemembersArguments
from mlg.arrays import to_numpy
from mlg.channels.streams import seeded
from mlg.identity import same


class BeliefWarning(UserWarning):
    """A state dict was loaded, and the assumed channel is not known to be the one it came with."""


class Settings(RemembersArguments, nn.Module):
    """Changing a setting runs the constructor again, so whatever that derives stays right."""

    # By attribute: a function that refuses a bad value, and returns a good one in its usual type.
    setting_checks: ClassVar[dict[str, Callable[[Any], Any]]] = {
        name: partial(
            validation.real, name, low=validation.DB_RANGE[0], high=validation.DB_RANGE[1]
        )
        for name in ("snr_db", "inr_db")
    }

    # Other attributes that were set after the constructor ran. They outlive a rebuild.
    _assigned: dict[str, Any] = {}  # noqa: RUF012

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments."""
        changed = {k: v for k, v in self._assigned.items() if k in self._inherited}
        return self._arguments | changed

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed. It keeps the tensors that those do not decide."""
        arguments, assigned = dict(self._arguments), dict(self._assigned)
        known = dict.fromkeys([*arguments, *(n for n in self._inherited if hasattr(self, n))])
        for name, value in changes.items():
            kept = arguments if validation.choice("setting", name, known) in arguments else assigned
            kept[name] = value
        changed = type(self)(**arguments)
        for name, value in assigned.items():
            setattr(changed, name, value)
        if own := self._tensors():
            before, after = (self._made_from(x)._tensors() for x in (self._arguments, arguments))
            for name, tensor in changed._tensors().items():
                if tensor is not own.get(name, tensor) and same(before.get(name), after.get(name)):
                    tensor.data = own[name].detach().clone()
        return changed

    def __setattr__(self, name: str, value: Any) -> None:
        built = hasattr(self, "_arguments")
        if built and self._rebuilds_on(name):
            hooks = {key: own for key, own in vars(self).items() if key.endswith("hooks")}
            object.__setattr__(self, "__dict__", vars(self.replace(**{name: value})) | hooks)
            return
        if name in self.setting_checks:
            value = self.setting_checks[name](value)
        super().__setattr__(name, value)
        if built and not name.startswith("_") and name != "training":
            self._assigned = self._assigned | {name: value}

    def _rebuilds_on(self, name: str) -> bool:
        return name in self._arguments

    def _tensors(self) -> dict[str, Tensor]:
        return dict([*self.named_parameters(), *self.named_buffers()])

    def _made_from(self, arguments: dict[str, Any]) -> Self:
        """Under a fixed seed, so that weights which start at random do not seem to differ."""
        with seeded(0):
            return type(self)(**arguments)

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={described(value)}" for name, value in self.settings.items())

    def _kept(self, name: str, argument: Any) -> Any:
        checked = vars(self).get(name) if name in self.setting_checks else None
        return checked if checked is not None and np.array_equal(checked, argument) else argument

    # Settings travel beside a state dict's keys, which so stay as they always were.
    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        if hasattr(destination, "_metadata"):
            destination._metadata[prefix[:-1]]["channel"] = repr(self)

    def _load_from_state_dict(self, state: Any, prefix: str, metadata: Any, *rest: Any) -> None:
        super()._load_from_state_dict(state, prefix, metadata, *rest)
        if (saved := metadata.get("channel")) != repr(self):
            origin = f"was saved with {saved}" if saved else "does not name its channel"
            message = f"the state dict {origin}; the assumed channel stays {self!r}; set .channel"
            warnings.warn(message, BeliefWarning, stacklevel=2)


def described(value: Any) -> str:
    """A setting as text that is the same in every process, since seeds rest on it."""
    if isinstance(value, np.generic):
        return repr(value.item())
    if isinstance(value, Tensor | np.ndarray):
        array = to_numpy(value) if isinstance(value, Tensor) else value
        short = array.size <= 16
        return repr(array.tolist()) if short else hashlib.sha256(array.tobytes()).hexdigest()[:12]
    text = repr(value)
    return getattr(value, "__qualname__", type(value).__name__) if " at 0x" in text else text


def as_cell(value: Any) -> Any:
    """A setting as a cell of a table."""
    if isinstance(value, tuple):
        value = list(value)
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    return described(value)
