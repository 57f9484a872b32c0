"""The trained models that come with mlg. ``make pretrained`` trains them again."""

from pathlib import Path
from typing import Any

from mlg import validation
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.nr.slot import Slot

from .store import SHIPPED, load


def pretrained(
    name: str,
    constellation: Constellation | None = None,
    channel: Channel | None = None,
    *,
    slot: Slot | None = None,
) -> Any:
    """Return a trained model that comes with mlg. The other arguments are those of ``load``.

    ``"conditioned"`` is a detector for Nakagami interference. It takes the INR and m from its
    channel, and serves any constellation, SNR and INR, for m from 0.5 to 8.

    ``"neural_receiver"`` is a ``NeuralReceiver`` for the uplink, after the canceller ``template``.
    It serves any ``slot`` and any number of antennas.

    Examples:
        >>> import mlg
        >>> qam, channel = mlg.Constellation.qam(16), mlg.NakagamiChannel(20, 20, 2)
        >>> detector = pretrained("conditioned", constellation=qam, channel=channel)
        >>> print(f"{mlg.sep(detector, channel):.2f}")
        0.70
    """
    return load(file_of(name), constellation, channel, slot=slot)


def file_of(name: str) -> Path:
    files = {path.stem: path for path in sorted(SHIPPED.glob("*.pt"))}
    return files[validation.choice("pretrained model", name, files)]
