"""A sweep over a key that each job's own axis replaces, which would make the jobs identical."""

from collections.abc import Set

from omegaconf import DictConfig

from mlg.validation import InputError

_LEVELS_OF_INTERFERENCE = ("channel.inr_db", "channel.pulse_inr_db")
# The keys that each axis replaces, where those are not only its own.
_REPLACED = {
    "ebn0_db": ("channel.snr_db",),
    **dict.fromkeys(("sir_db", "inr_db", "pulse_inr_db"), _LEVELS_OF_INTERFERENCE),
}


def overrides_for(config: DictConfig, swept: Set[str]) -> list[str]:
    """What to add to every job so that the ``swept`` keys take effect, or else a refusal.

    Where nothing chose the axis or its values, the SNR takes the place of the SIR.
    """
    if config.experiment not in ("compare", "uplink") or swept & {"experiment", "sweep.axis"}:
        return []
    axis = config.sweep.axis or _default_axis(config)
    clashing = sorted(swept & _replaced_by(axis))
    if not clashing:
        return []
    snr_is_free = axis == "sir_db" and "channel.snr_db" not in swept
    has_values = config.sweep["values"] is not None or "sweep.values" in swept
    if snr_is_free and config.sweep.axis is None and not has_values:
        return ["sweep.axis=snr_db"]
    other = "snr_db" if snr_is_free else "KEY"
    raise InputError(
        f"the axis {axis} replaces {clashing[0]}, so the jobs would be identical; "
        f"choose another axis with sweep.axis={other}"
    )


def _default_axis(config: DictConfig) -> str:
    """The SIR, unless the channel has no INR that can move on its own."""
    has_inr = config.channel.get("inr_db") is not None
    holds_noise = config.channel.get("add_noise") is False
    return "sir_db" if config.experiment == "compare" and has_inr and not holds_noise else "snr_db"


def _replaced_by(axis: str) -> set[str]:
    name = axis.removeprefix("channel.")
    own = {axis, *(f"{group}.{name}" for group in ("channel", "slot", "link"))}
    return own | set(_REPLACED.get(name, ()))
