"""The types of the config. Its values, and so every default, are in the YAML files."""

from dataclasses import asdict, dataclass
from typing import Any, TypeVar, cast

from omegaconf import DictConfig, OmegaConf

T = TypeVar("T")


@dataclass
class ConstellationConfig:
    name: str | None
    order: int | None
    path: str | None = None


@dataclass
class ChannelConfig:
    name: str
    snr_db: float | None
    inr_db: float | None
    m: float | None = None
    phase: str | None = None
    path: str | None = None
    pick: str | None = None
    format: str | None = None
    train_fraction: float | None = None


@dataclass
class BaseConfig:
    experiment: str
    seed: int


@dataclass
class LinkConfig(BaseConfig):
    """For the experiments that send one constellation through one kind of channel."""

    constellation: ConstellationConfig
    channel: ChannelConfig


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
    return cast(
        T, OmegaConf.to_object(OmegaConf.merge(OmegaConf.structured(schema), _whole(values)))
    )


def given(config: Any) -> dict[str, Any]:
    """The keys of a config that are not null."""
    return {key: value for key, value in asdict(config).items() if value is not None}


def _whole(value: Any) -> Any:
    """Let 1e6 stand for an integer."""
    if isinstance(value, dict):
        return {key: _whole(item) for key, item in value.items()}
    return (
        int(value)
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e18
        else value
    )
