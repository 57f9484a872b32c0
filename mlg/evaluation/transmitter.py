"""The samples that detectors are evaluated on, and what those may have missed."""

import math
from collections.abc import Sequence

import numpy as np

from mlg.arrays import Array, Floats
from mlg.channels.audit import warn
from mlg.channels.base import Channel
from mlg.channels.layout import ROW, Layout
from mlg.channels.recorded import SEGMENTS
from mlg.channels.sampling import TYPICAL_POWER, Batch, Sampler
from mlg.detectors import calling
from mlg.detectors.base import Detector
from mlg.evaluation.paired import MOST_PARTS, Ratio
from mlg.validation import InputError

_MOST_SAMPLES = 2**20  # in one batch
_NOISE_MARGIN = 4  # standard deviations of the noise's energy


class Transmitter:
    """Sends rows that suit the detectors: of ``most`` symbols at most, or of whole codewords.

    ``codeword`` is their length in symbols. A loss that is ``unbounded``, such as the GMI's, can
    rest on a few strong samples, so the energy is then watched even where nothing has memory.
    For ``tuning``, the channel may be the very one that the detectors were fitted on.
    """

    def __init__(
        self,
        detectors: Sequence[Detector],
        channel: Channel,
        seed: int | Sequence[int],
        *,
        codeword: int | None = None,
        most: int = ROW,
        unbounded: bool = False,
        tuning: bool = False,
    ) -> None:
        sent = [each.constellation.scaled(1.0) for each in detectors]
        if not sent or any(x.shape != sent[0].shape or not np.allclose(x, sent[0]) for x in sent):
            raise InputError("simulate needs one or more detectors with the same constellation")
        warn(*channel.declaration_faults())
        for each in () if tuning else detectors:
            each.require_link(channel)
        ordered = any(map(calling.uses_order, detectors))
        context = max(each._context_needed() for each in detectors)
        if codeword is None:
            self.layout = Layout.for_symbols(channel, ordered, context, most)
        else:
            self.layout = Layout.for_code(channel, ordered, context, codeword)
        self.sampler = Sampler(self.layout, sent[0][0] + 1j * sent[0][1], codeword is not None)
        self._rng = np.random.default_rng(seed)
        self._watching = codeword is None and (unbounded or self.layout.burst > 1)
        self._counted, self._energy = 0, 0.0

    @property
    def most_rows(self) -> int:
        """In one batch."""
        return max(_MOST_SAMPLES // self.layout.width, SEGMENTS)

    def send(self, rows: int) -> Batch:
        batch = self.sampler.draw(rows, self._rng)
        if self._watching:
            self._counted += batch.symbols.size
            powers = self.sampler.interference_powers(batch)
            self._energy += float(powers.sum()) * self.layout.length
        return batch

    def send_burst(self, rows: int) -> Batch:
        """Like ``send``, but wholly within a Gaussian burst that has all the missed energy."""
        spread = math.sqrt((1 + (self.missed_energy or 0) / self.layout.burst) / 2)
        batch = self.send(rows)
        y = self._rng.normal(0, spread, (*batch.y.shape, 2)).view(np.complex128)[..., 0]
        y[batch.counted] += self.sampler.signal(batch)
        return batch._replace(y=y)

    @property
    def missed_energy(self) -> float | None:
        """What the rows so far lack of the interference's energy; None if they are typical.

        Errors alone cannot show that a rare burst has not come yet, but the mean power does.
        """
        expected = self.layout.channel.interference_power * self._counted if self._counted else 0
        if not expected:
            return None
        # A weak burst can hide in the noise's own spread and still do harm. One sample cannot.
        margin = _NOISE_MARGIN * math.sqrt(self._counted)
        seen = self._energy - margin if self.layout.burst > 1 else self._energy + margin
        return None if seen > TYPICAL_POWER * expected else expected - seen

    @property
    def unseen_symbols(self) -> float:
        """How many symbols a burst or a fade may hit that is unlike all those simulated."""
        return max(self.layout.shared, 1 if self.missed_energy is None else self.layout.burst)


class Sums:
    """Several sums over a run's rows, kept for each of its independent parts.

    The parts are a capture's segments. On a model, the rows take turns among a fixed number of
    parts, so that a row lies in the same part in each run that meets it.
    """

    def __init__(self, link: Transmitter, kinds: int) -> None:
        self._of_capture = math.isfinite(link.sampler.capture_length)
        parts = link.sampler.segments if self._of_capture else MOST_PARTS
        self.by_part = np.zeros((kinds, parts))
        self._rows = 0

    def add(self, *by_row: Array) -> None:
        """One batch's values of each kind."""
        first = 0 if self._of_capture else self._rows
        for sums, values in zip(self.by_part, by_row, strict=True):
            sums += np.roll(by_segment(values, len(sums)), first)
        self._rows += len(by_row[0])

    @property
    def totals(self) -> Floats:
        return np.asarray(self.by_part.sum(axis=1))

    @property
    def by_segment(self) -> Floats:
        """``[kinds, segments]``. A model has one segment."""
        return self.by_part if self._of_capture else self.totals[:, None]

    def ratio(self, numerators: Floats, denominators: Floats, unseen: float) -> Ratio:
        """From two rows of ``by_part``. ``unseen`` is in the units of the numerators."""
        change = unseen / denominators.sum()
        return Ratio.of(numerators, denominators, change, of_capture=self._of_capture)


def by_segment(values: Array, segments: int) -> Floats:
    """The sums of a batch's rows, which take turns among the segments."""
    padded = np.pad(values, (0, -len(values) % segments))
    return np.asarray(padded.reshape(-1, segments).sum(axis=0), np.float64)
