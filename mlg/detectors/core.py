"""What the code that calls a detector needs of it. ``Detector`` adds what follows from that."""

from collections.abc import Callable
from typing import Any, ClassVar

from torch import Tensor, nn

from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.identity import own_cache


class DetectorCore(nn.Module):
    """mlg's own detectors change these defaults to be called well. They suit any detector."""

    constellation: Constellation
    channel: Channel
    has_memory: bool
    memory_span: int
    logits: Callable[..., Tensor]
    require_gains: Callable[..., None]

    sees_frames: ClassVar[bool] = False  # whether it takes whole OFDM symbols
    follows_channel: bool = False  # whether ``retarget`` changes its assumed model
    _serves_any_points = False  # though it has parameters
    _tunes_itself = False  # on samples of its assumed channel
    _keeps_tuning = False  # when its points change, as they do at each step of a design
    _trained_on: Any = None  # the segment of a capture
    _trained_elsewhere = False  # on another channel, so that its own says little of what it assumes
    _first_snr_db: float | None = None  # that it was built at, once ``retarget`` has changed it
    _in_bulk = False  # while an evaluator is at work, so that tables are worth making
    # At once. The samples bound a network's activations when the order is small.
    _chunk_scores, _chunk_samples = 2**17, 2**13
    _uses_gains = own_cache()

    @property
    def _threaded(self) -> bool:
        """Whether its chunks gain from running side by side, and are safe to."""
        return False

    def _context_needed(self) -> int:
        """The samples that evaluators and training put to each side of those that count."""
        return int(self.memory_span * self.has_memory)
