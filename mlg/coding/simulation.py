"""Block error rates by counting.

The all-zero codeword is sent behind a random scrambler. The code is linear and the decoder is
symmetric, so that has the statistics of random codewords, and needs no encoder.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch

from mlg import validation
from mlg.arrays import Array, to_numpy
from mlg.channels import replay
from mlg.channels.base import CannotSample, Channel
from mlg.coding.bit_order import bit_order_for
from mlg.coding.ldpc import ITERATIONS, MOST_ITERATIONS, K, N, ldpc_code
from mlg.detectors.base import Detector
from mlg.detectors.calling import evaluating
from mlg.evaluation import intervals
from mlg.evaluation.monte_carlo import stopping_rule
from mlg.evaluation.paired import Ratio
from mlg.evaluation.sampled_gmi import llr_scale
from mlg.evaluation.transmitter import Sums, Transmitter
from mlg.validation import InputError

TARGET_ERRORS, MAX_BLOCKS = 100, 100_000
TRUE_CHANNEL = "true_channel"
_FIRST_BATCH = 128  # blocks
_LEAST_BURSTS = 40  # rows with errors
_MOST_BITS = 2**21  # in one batch


@dataclass(frozen=True)
class CodedSimulation:
    """A block error rate with its confidence limits. If there were no errors, quote ``high``.

    ``scale`` is the factor that multiplied the LLRs, and ``bit_order`` is the order in which the
    interleaver filled the label's bits. ``by_stretch`` has the rate on each segment of a capture.
    """

    bler: float
    low: float
    high: float
    errors: int
    blocks: int
    scale: float
    by_stretch: tuple[float, ...] = field(default=(), compare=False)
    bit_order: tuple[int, ...] = ()
    _parts: Ratio | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        rate = intervals.as_text(self.bler, self.low, self.high)
        return f"BLER {rate} ({self.errors} errors in {self.blocks} blocks, scale {self.scale:.3g})"


def simulate_coded(
    detector: Detector,
    channel: Channel,
    k: int = K,
    n: int = N,
    *,
    seed: int = 0,
    target_errors: int | None = TARGET_ERRORS,
    max_blocks: int = MAX_BLOCKS,
    confidence: float = 0.95,
    scale: float | str | None = None,
    iterations: int = ITERATIONS,
    bit_order: Sequence[int] | None = None,
) -> CodedSimulation:
    """Simulate the block error rate with 5G's bit-interleaved LDPC code, in constant memory.

    A block is wrong if any of its information bits is.

    Args:
        k: the number of information bits in a block.
        n: the number of coded bits in a block.
        target_errors: the simulation stops after this many block errors or at ``max_blocks``, and
            the interval allows for that. Under OFDM, blocks fail in bursts, so it continues until
            it has seen enough bursts.
        scale: the factor on the LLRs. None takes the one that maximises the GMI on the detector's
            assumed channel. ``"true_channel"`` takes the best one on the true channel, which a real
            receiver could not know.
        iterations: the largest number of layered sum-product iterations for one block.
        bit_order: the label's bits, numbered from the leading one, in the order in which the
            interleaver fills them. None takes the most reliable bits first, as 5G does.
    """
    validation.integer("max_blocks", max_blocks, 1)
    target, cap, risk = stopping_rule(target_errors, max_blocks, confidence)
    iterations = validation.integer("iterations", iterations, 1, MOST_ITERATIONS)
    order, seed = bit_order_for(detector.constellation, bit_order), validation.seed(seed)
    bits = to_numpy(detector.constellation.bits).astype(np.uint8)
    code = ldpc_code(k, n, len(order), iterations).with_bit_order(order)
    link = Transmitter([detector], channel, seed, codeword=code.symbols)
    scale, segments = _scale(detector, channel, seed, scale), link.sampler.segments
    sums = Sums(link, 2)  # of the blocks and the errors
    packed = link.layout.codewords
    bursts = intervals.RowSums()
    largest = min(max(_MOST_BITS // len(code.carried) // 64, 1) * 64 // packed, link.most_rows)
    batch = min(max(_FIRST_BATCH // packed, segments), link.most_rows)
    # Codewords that share an OFDM symbol fail together, so the count waits for many failed rows.
    least_hit = min(_LEAST_BURSTS, target) * (packed > 1)
    with evaluating(detector), torch.no_grad():
        while left := cap - int(sums.totals[0]):
            if (missing := target - sums.totals[1]) <= 0 and bursts.hit >= least_hit:
                break
            sent = link.send(min(batch, -(-left // packed)))
            llr = np.ascontiguousarray(sent.through(detector.llr, np.complex64), np.float32)
            llr = llr.reshape(-1, len(code.carried))
            scrambler = bits.take(sent.symbols, axis=0).reshape(llr.shape)
            wrong: Array = np.asarray(code.decode(llr, scrambler, scale, iterations).any(axis=1))
            tried = np.arange(len(wrong)) < left
            if packed == 1:
                tried &= wrong.cumsum() - wrong < missing
            by_row = [x.reshape(-1, packed).sum(axis=1) for x in (tried, tried & wrong)]
            sums.add(*by_row)
            bursts.add(by_row[1])
            batch = min(2 * batch, max(largest, segments))
    blocks, errors = map(int, sums.totals)
    low, high = intervals.error_rate(errors, blocks, errors == target and packed == 1, risk)
    unseen = 1.0
    if packed > 1:
        in_one_burst = min(link.layout.channel.memory_length / code.symbols, packed)
        unseen = max(in_one_burst, 1) if bursts.hit < _LEAST_BURSTS else 1
        least, most = (x * bursts.rows / blocks for x in bursts.interval(unseen, risk))
        low, high = min(low, least), min(max(high, most), 1.0)
    length = link.sampler.capture_length / code.symbols
    sent, lost = sums.by_segment
    low, high = intervals.allowing_for_capture((low, high), lost, sent, length, risk)
    rates = intervals.stretch_rates(lost, sent)
    ratio = sums.ratio(sums.by_part[1], sums.by_part[0], unseen)
    return CodedSimulation(errors / blocks, low, high, errors, blocks, scale, rates, order, ratio)


def checked_scale(scale: float | str | None) -> float | str | None:
    if isinstance(scale, str) and scale != TRUE_CHANNEL:
        raise InputError(f"scale must be a number, null or {TRUE_CHANNEL}, got {scale!r}")
    return scale if scale is None or scale == TRUE_CHANNEL else validation.scale(scale)


def _scale(detector: Detector, truth: Channel, seed: int, given: float | str | None) -> float:
    if isinstance(scale := checked_scale(given), float):
        return scale
    if scale == TRUE_CHANNEL:
        return llr_scale(detector, truth, seed)
    if detector._trained_elsewhere:  # training has calibrated it on samples that are not at hand
        return 1.0
    try:
        return llr_scale(detector, replay.for_training(detector.channel), seed)
    except CannotSample:  # as for a user's channel, of which a file holds only the settings
        return 1.0
