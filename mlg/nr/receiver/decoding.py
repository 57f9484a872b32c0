"""From LLRs to transport blocks: the decoder, HARQ's soft buffer, and one frame's blocks."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar

import numpy as np
import torch
from torch import Tensor, nn

from mlg.arguments import RemembersOwnArguments
from mlg.arrays import Array, Integers, to_numpy
from mlg.context import holding
from mlg.nr.receiver.checks import as_llr
from mlg.nr.slot import Slot
from mlg.nr.transport import Decoded

Decode = Callable[[Array], tuple[Array, Array]]
_buffer: ContextVar["SoftBuffer | None"] = ContextVar("soft_buffer", default=None)
_results: ContextVar[list[Decoded] | None] = ContextVar("decoded", default=None)


class Decoder(RemembersOwnArguments, nn.Module):
    """The receiver's LDPC decoder, by layered sum-product. A subclass writes ``forward``."""

    def forward(self, slot: Slot, soft: Array, iterations: int) -> tuple[Array, Array]:
        """Return the bits ``[blocks, block_size]``, and whether each block's CRCs hold.

        ``soft`` holds the LLRs of whole codewords, added up over their transmissions. It is NumPy
        ``[blocks, code blocks, columns, lifting size]``.
        """
        decoded = slot.code.decode_code_blocks(soft, iterations)
        if (results := _results.get()) is not None:
            results.append(decoded)
        return decoded.bits, decoded.ok


class SoftBuffer:
    """What HARQ keeps of one frame's blocks between their transmissions.

    ``lacking`` numbers the slots whose blocks are not delivered yet, and ``rv`` is the redundancy
    version that is being received.
    """

    def __init__(self, slot: Slot, slots: int, scheduled: Integers | None = None) -> None:
        self.slot, self.slots, self.rv = slot, slots, 0
        self.lacking = np.arange(slots) if scheduled is None else scheduled
        self._soft: Array | None = None
        self._passed = np.zeros((len(self.lacking), slot.code.code_blocks), np.bool_)

    def receiving(self, rv: int) -> AbstractContextManager[None]:
        """Within this block, a receiver's loop decodes this version together with the buffer."""
        self.rv = rv
        return holding(_buffer, self)

    def summed(self, llr: Tensor, blocks: Integers) -> Array:
        """For some lacking blocks, the buffer plus a frame's new LLRs. The buffer stays as it is.

        A code block that has passed its CRC takes no more LLRs, so a pulse cannot undo it.
        """
        code = self.slot.code
        rows = self.lacking.searchsorted(blocks)
        soft = code.soft_buffer(len(blocks)) if self._soft is None else self._soft[rows]
        passed = self._passed[rows]
        before = soft[passed]
        code.combine(soft, to_numpy(llr)[blocks], self.rv)
        soft[passed] = before
        return soft

    def add(self, llr: Tensor, decode: Decode, sent: Array) -> None:
        """Decode with a frame's new LLRs, and go on lacking the blocks that are not as ``sent``."""
        soft = self.summed(llr, self.lacking)
        results = list[Decoded]()
        with holding(_results, results):
            bits, ok = decode(soft)
        wrong = ~ok | (bits != sent[self.lacking]).any(axis=1)
        # Only mlg's decoder tells of single code blocks, so a user's may leave that unknown.
        passed = np.zeros_like(self._passed)
        if results and np.array_equal(results[-1].bits, bits):
            passed = results[-1].passed
        # If all passed and the block is still wrong, one has passed by chance.
        passed = passed & ~passed.all(axis=1, keepdims=True)
        self.lacking, self._soft, self._passed = self.lacking[wrong], soft[wrong], passed[wrong]


class Blocks:
    """One frame's blocks within the loop: their latest LLRs, and the bits of those decoded.

    Under HARQ, a block that was delivered earlier is neither ``pending`` nor ``decoded``. In a real
    cell its slot would carry new bits, so knowing the old ones must not help a canceller.
    """

    llr: Tensor

    def __init__(self, slot: Slot, slots: int) -> None:
        buffer = _buffer.get()
        if buffer is None or (buffer.slot, buffer.slots) != (slot, slots):
            buffer = SoftBuffer(slot, slots)
        self._buffer, self.rv = buffer, buffer.rv
        self.pending = torch.ones(slots, dtype=torch.bool)
        self.decoded = torch.zeros(slots, dtype=torch.bool)
        self.bits = np.zeros((slots, slot.block_size), np.uint8)

    def of_pending(self, by_slot: Tensor) -> Tensor:
        return by_slot if self.pending.all() else by_slot[self.pending]

    def update(self, llr: Tensor) -> None:
        """Take new LLRs for the pending blocks. The others keep theirs."""
        shape = [int(self.pending.sum()), self._buffer.slot.coded_bits]
        llr = as_llr("demap", llr, shape)
        self.llr = llr if self.pending.all() else self.llr.index_put((self.pending,), llr)

    def decode(self, decode: Decode) -> int:
        """Try the pending blocks, and return how many of them passed."""
        tried = np.intersect1d(np.flatnonzero(to_numpy(self.pending)), self._buffer.lacking)
        self.bits[tried], ok = decode(self._buffer.summed(self.llr, tried))
        self.decoded[tried[ok]] = True
        self.pending = torch.zeros_like(self.pending)
        self.pending[tried[~ok]] = True
        return int(ok.sum())
