"""The types of the config. Its values, and so every default, are in the YAML files.

Keys that a release added have a default here too, so that users' older experiment files still run.
"""

from dataclasses import asdict, dataclass, field
from typing import Any, TypeVar, cast

from omegaconf import DictConfig, OmegaConf

from mlg.validation import InputError

T = TypeVar("T")
_OPEN = ("channel", "belief")  # their values go to a user's constructor as they were typed


@dataclass
class ConstellationConfig:
    name: str | None
    order: int | None
    path: str | None = None


@dataclass
class SweepConfig:
    axis: str | None
    values: Any  # a list, one number, or start:step:stop


@dataclass
class BaseConfig:
    experiment: str
    seed: int


@dataclass
class LinkConfig(BaseConfig):
    """For the experiments that send one constellation through one kind of channel."""

    constellation: ConstellationConfig
    channel: dict[str, Any]  # its keys are those of the channel's constructor


@dataclass(kw_only=True)
class DetectorsConfig(LinkConfig):
    detector: dict[str, Any] | None
    detectors: list[str]
    belief: dict[str, Any] = field(default_factory=dict)


@dataclass
class PresetConfig:
    effort: float
    scenarios: list[str]
    seeds: int
    pilots: list[int]
    sir_step_db: float
    snr_step_db: float
    tol: float


def typed(schema: type[T], raw: DictConfig) -> T:
    """Check names and types against a dataclass, and return an instance of it."""
    values = OmegaConf.to_container(raw, resolve=True, throw_on_missing=True)
    merged = OmegaConf.merge(OmegaConf.structured(schema), _whole(values))
    return cast(T, OmegaConf.to_object(merged))


def given(config: Any) -> dict[str, Any]:
    """The keys of a config that are not null."""
    return {key: value for key, value in asdict(config).items() if value is not None}


def as_list(key: str, value: Any) -> list[Any]:
    """For a key that takes one value or several."""
    values = value if isinstance(value, list) else [value]
    if not 0 < len(set(map(str, values))) == len(values):
        raise InputError(f"{key} must be one value, or a list of different ones; got {value}")
    return values


def _whole(value: Any) -> Any:
    """Let 1e6 stand for an integer."""
    if isinstance(value, dict):
        return {key: item if key in _OPEN else _whole(item) for key, item in value.items()}
    return (
        int(value)
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e18
        else value
    )
