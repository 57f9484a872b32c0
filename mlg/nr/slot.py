"""A slot of the PUSCH: its settings, its sizes, and its resource grid."""

import math
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from mlg import validation
from mlg.arrays import Array, as_complex, as_tensor, require_finite, to_numpy
from mlg.coding.from_sionna import sionna
from mlg.constellations.constellation import Constellation
from mlg.nr.carrier import SYMBOLS, Carrier
from mlg.nr.modulation import Modulation, in_place_of_qam, standard_qam
from mlg.nr.sequences import gold
from mlg.nr.transport import TransportCode
from mlg.validation import InputError

PRB = 12  # subcarriers
PILOT_ENERGY = 2  # 3 dB above the data, since every other subcarrier is empty
CELLS = 1008  # physical cell identities
SPACINGS_KHZ = (15, 30, 60)
HIGHEST_MCS = {1: 28, 2: 27}  # by table; the indices above are for retransmissions only
# TS 38.211, table 6.4.1.1.3-3, for mapping type A.
_PILOT_SYMBOLS = {1: (2,), 2: (2, 11), 3: (2, 7, 11), 4: (2, 5, 8, 11)}
_RANGES = {"prbs": (1, 273), "mcs_table": (1, 2), "dmrs_symbols": (1, 4)}
_WIDEST_CARRIER, HIGHEST_MHZ = 275, 100_000
_RANGES |= {"rnti": (0, 65535), "cell_id": (0, CELLS - 1), "first_prb": (0, _WIDEST_CARRIER - 1)}
_LATER = ("constellation", "first_prb", "carrier_prbs", "carrier_mhz")  # than version 0.4


class _ConstellationField:
    """It reads as the MCS's QAM unless other points were given. That QAM then follows the MCS."""

    def __get__(self, slot: "Slot | None", owner: type) -> Modulation:
        if slot is None:
            return None  # type: ignore[return-value]  # a dataclass asks for its default in this way
        return slot._given_points or standard_qam(slot.bits_per_symbol)

    def __set__(self, slot: "Slot", given: Constellation | None) -> None:
        vars(slot)["_given_points"] = in_place_of_qam(given)


@dataclass(frozen=True)
class Slot:
    """The settings of a PUSCH slot, which carries one transport block on 14 OFDM symbols.

    The pilots (DMRS) are of type 1, on port 0. They lie on the even subcarriers of their OFDM
    symbols, 3 dB above the data, and the odd subcarriers there are empty.

    Args:
        prbs: physical resource blocks of 12 subcarriers, from 1 to 273.
        spacing_khz: of the subcarriers: 15, 30 or 60.
        mcs: the modulation and coding scheme, an index into ``mcs_table``.
        mcs_table: 1 reaches 64-QAM at MCS 28, and 2 reaches 256-QAM at MCS 27.
        dmrs_symbols: how many OFDM symbols hold pilots, from 1 to 4.
        rnti: the user's identity, which seeds the scrambler.
        cell_id: seeds the scrambler and the pilots.
        constellation: points of the MCS's order, in place of its QAM. The slot is then no longer
            standard. It keeps a copy, in which the strongest bit of each label comes first. Without
            one, the attribute is the MCS's QAM, with the labels of TS 38.211.
        first_prb: the allocation's lowest PRB, counted from 0 at the lower edge of the carrier.
        carrier_prbs: the width of the whole carrier, up to 275, which decides the sample rate. By
            default, the allocation fills it.
        carrier_mhz: the radio frequency of the carrier's centre. With it, each OFDM symbol has the
            phase that a standard transmitter gives it.

    Examples:
        >>> slot = Slot(prbs=24, spacing_khz=30, mcs=16)
        >>> slot.block_size, slot.samples, slot.sample_rate_mhz
        (8968, 7680, 15.36)
        >>> grid = slot.grid(torch.zeros(slot.block_size))
        >>> list(grid.shape), list(slot.modulate(grid).shape)
        ([14, 288], [7680])
    """

    prbs: int = 24
    spacing_khz: int = 30
    mcs: int = 16
    mcs_table: int = 1
    dmrs_symbols: int = 2
    rnti: int = 1
    cell_id: int = 1
    constellation: _ConstellationField = _ConstellationField()
    first_prb: int = 0
    carrier_prbs: int | None = None
    carrier_mhz: float | None = None

    _given_points = cast("Modulation | None", None)

    def __post_init__(self) -> None:
        checked = {
            key: validation.integer(key, getattr(self, key), *_RANGES[key]) for key in _RANGES
        }
        table = checked["mcs_table"]
        checked["mcs"] = validation.integer(
            f"mcs, in table {table},", self.mcs, 0, HIGHEST_MCS[table]
        )
        if not any(np.array_equal(self.spacing_khz, each) for each in SPACINGS_KHZ):
            raise InputError(f"spacing_khz must be 15, 30 or 60, got {self.spacing_khz!r:.40}")
        vars(self).update(checked, spacing_khz=int(self.spacing_khz))
        vars(self).update(_checked_carrier(self))
        if not self.is_standard and self.constellation.order != 2**self.bits_per_symbol:
            raise InputError(_wrong_order(self))

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self.settings().items())
        return f"{type(self).__qualname__}({settings})"

    @property
    def is_standard(self) -> bool:
        """Whether it sends the standard's QAM, as any 5G base station expects."""
        return self._given_points is None

    @property
    def block_size(self) -> int:
        """The bits of a transport block, without its CRCs."""
        return _block_size(self.bits_per_symbol, self.code_rate, self.coded_bits)

    @property
    def coded_bits(self) -> int:
        """The bits that a slot carries, and so the number of its LLRs."""
        return len(self.data_symbols) * self.subcarriers * self.bits_per_symbol

    @property
    def bits_per_symbol(self) -> int:
        return _scheme(self.mcs, self.mcs_table)[0]

    @property
    def code_rate(self) -> float:
        """The nominal code rate of the MCS."""
        return _scheme(self.mcs, self.mcs_table)[1]

    @property
    def subcarriers(self) -> int:
        return PRB * self.prbs

    @property
    def pilot_symbols(self) -> list[int]:
        """The OFDM symbols that hold pilots, numbered from 0."""
        return list(_PILOT_SYMBOLS[self.dmrs_symbols])

    @property
    def data_symbols(self) -> list[int]:
        """The OFDM symbols that hold data. Bits fill each from its lowest subcarrier up."""
        return [symbol for symbol in range(SYMBOLS) if symbol not in self.pilot_symbols]

    @property
    def samples(self) -> int:
        """The number of samples in slot 0, with its prefixes. At 60 kHz, odd slots are shorter."""
        return self.carrier.length(1)

    @property
    def sample_rate_mhz(self) -> float:
        return self.carrier.sample_rate_mhz

    @property
    def peak_mbps(self) -> float:
        """The throughput if every slot delivers a new block."""
        return self.block_size * self.carrier.slots_per_frame / 1e4

    @cached_property
    def carrier(self) -> Carrier:
        above = (self.carrier_prbs or self.prbs) - self.first_prb - self.prbs
        sides = PRB * self.first_prb, PRB * above
        return Carrier(self.subcarriers, self.spacing_khz, *sides, self.carrier_mhz or 0.0)

    @property
    def code(self) -> TransportCode:
        return _code(self)

    def pilots(self, slots: int | None = None) -> Tensor:
        """Return the DMRS values, ``[slots, dmrs_symbols, subcarriers / 2]``, from slot 0 on.

        By default they cover one 10 ms frame.
        """
        frame = _pilots(self.carrier, self.dmrs_symbols, self.cell_id)
        count = len(frame) if slots is None else validation.integer("slots", slots, 0)
        return torch.cat([frame] * (1 + count // len(frame)))[:count]

    def grid(self, bits: Any, number: Any = 0, rv: int = 0) -> Tensor:
        """Bits ``[..., block_size]`` to ``[..., 14, subcarriers]``, the lowest subcarrier first.

        Args:
            number: of the slot within its 10 ms frame, which decides the pilots. An array gives
                each block its own.
            rv: the redundancy version, from 0 to 3.
        """
        blocks, rv = self._checked_bits(bits), validation.integer("rv", rv, 0, 3)
        leading, numbers = blocks.shape[:-1], self._checked_numbers(number, blocks.shape[:-1])
        grid = np.zeros((math.prod(leading), SYMBOLS, self.subcarriers), np.complex64)
        if len(grid):
            coded = self.code.encode(blocks.reshape(len(grid), -1), rv)
            grid[:, self.data_symbols] = self._mapped(coded).reshape(
                len(grid), -1, self.subcarriers
            )
            grid[:, self.pilot_symbols, ::2] = self.pilots().numpy()[numbers.ravel()]
        return torch.from_numpy(grid.reshape(*leading, *grid.shape[1:]))

    def modulate(self, grid: Any, number: int = 0) -> Tensor:
        """``[..., 14, subcarriers]`` to ``[..., samples]``, by a unitary DFT, with the prefixes.

        The slot's ``number`` decides the phases of ``carrier_mhz``, and at 60 kHz the first prefix.
        """
        values, shape = as_complex("grid", grid), [SYMBOLS, self.subcarriers]
        if list(values.shape[-2:]) != shape:
            raise InputError(f"grid must end in the shape {shape}, not {list(values.shape)}")
        require_finite("grid", values)
        return self.carrier.modulate(
            values[..., None, :, :], int(self._checked_numbers(number, ()))
        )

    def demodulate(self, y: Any) -> Tensor:
        """Whole slots ``[..., time]``, from number 0, to ``[..., slots, 14, subcarriers]``."""
        samples = as_complex("y", y)
        self.count_slots(samples.shape[-1] if samples.ndim else 1)
        return self.carrier.demodulate(samples)

    def count_slots(self, samples: int) -> int:
        """Return the number of slots in that many samples, which must be a whole number."""
        slots = max(self.carrier.slots_in(samples), 1)
        if samples != (nearest := self.carrier.length(slots)):
            raise InputError(
                f"the last axis of y must be whole slots, such as {nearest} samples for {slots}, "
                f"not {samples}; cut it at a slot's edge, at {self.sample_rate_mhz:g} MS/s"
                + ", or give modulate each slot's number"
                * (self.spacing_khz == 60)
            )
        return slots

    def settings(self) -> dict[str, Any]:
        """The constructor's arguments. Stored files hold them, so later ones come only if set."""
        given = vars(self) | {"constellation": self._given_points}
        return {
            x.name: given[x.name] for x in fields(self) if x.name not in _LATER or given[x.name]
        }

    def _mapped(self, coded: Array) -> Array:
        by_symbol = coded.reshape(-1, self.bits_per_symbol)
        labels = by_symbol[:, 0].copy()
        for bit in range(1, self.bits_per_symbol):
            labels += labels + by_symbol[:, bit]
        return self.constellation.by_label.take(labels)

    def _checked_bits(self, bits: Any) -> Array:
        given = to_numpy(as_tensor("bits", bits))
        if given.shape[-1:] != (self.block_size,):
            raise InputError(
                f"bits must be [..., {self.block_size}], the slot's block size, "
                f"not {list(given.shape)}"
            )
        if not ((ones := given == 1) | (given == 0)).all():
            raise InputError("bits must be 0 or 1")
        return np.asarray(ones).view(np.uint8)

    def _checked_numbers(self, number: Any, shape: tuple[int, ...]) -> Array:
        numbers, last = to_numpy(as_tensor("number", number)), self.carrier.slots_per_frame - 1
        for each in np.unique(numbers).tolist():
            validation.integer(f"number, at {self.spacing_khz} kHz,", each, 0, last)
        try:
            return np.broadcast_to(numbers.astype(np.int64), shape)
        except ValueError:
            raise InputError(f"number must be one, or have the shape {list(shape)}") from None


@lru_cache(64)
def _scheme(mcs: int, table: int) -> tuple[int, float]:
    """TS 38.214, 6.1.4.1: the bits of a symbol, and the code rate."""
    bits, rate = sionna("nr.utils").decode_mcs_index(mcs, table_index=table, device="cpu")
    return int(bits), float(rate)


@lru_cache(256)
def _block_size(bits_per_symbol: int, code_rate: float, coded_bits: int) -> int:
    """TS 38.214, 6.1.4.2."""
    sizes = sionna("nr.utils").calculate_tb_size(
        bits_per_symbol, code_rate, num_coded_bits=coded_bits, device="cpu"
    )
    return int(sizes[0])


def _checked_carrier(slot: Slot) -> dict[str, Any]:
    checked: dict[str, Any] = {}
    if slot.carrier_mhz is not None:
        checked["carrier_mhz"] = validation.real("carrier_mhz", slot.carrier_mhz, 0, HIGHEST_MHZ)
    if slot.carrier_prbs is None:
        if slot.first_prb:
            raise InputError("first_prb needs the width of the carrier; give carrier_prbs too")
        return checked
    width = validation.integer("carrier_prbs", slot.carrier_prbs, 1, _WIDEST_CARRIER)
    if (stop := slot.first_prb + slot.prbs) > width:
        raise InputError(
            f"the allocation takes PRBs {slot.first_prb} to {stop - 1}, outside a carrier of PRBs "
            f"0 to {width - 1}; check first_prb, prbs and carrier_prbs"
        )
    return checked | {"carrier_prbs": width}


def _wrong_order(slot: Slot) -> str:
    order = slot.constellation.order
    choices = []
    for table, highest in HIGHEST_MCS.items():
        if fitting := [mcs for mcs in range(highest + 1) if 2 ** _scheme(mcs, table)[0] == order]:
            choices.append(f"{fitting[0]} to {fitting[-1]} of mcs_table {table}")
    advice = f"choose mcs {', or '.join(choices)}" if choices else "give 4, 16, 64 or 256"
    return (
        f"MCS {slot.mcs} of table {slot.mcs_table} sends {2**slot.bits_per_symbol} points, "
        f"and the constellation has {order}; {advice}"
    )


@lru_cache(32)
def _code(slot: Slot) -> TransportCode:
    symbols, c_init = slot.coded_bits // slot.bits_per_symbol, slot.rnti * 2**15 + slot.cell_id
    return TransportCode(slot.block_size, slot.code_rate, symbols, slot.bits_per_symbol, c_init)


@lru_cache(8)
def _pilots(carrier: Carrier, dmrs_symbols: int, cell_id: int) -> Tensor:
    """TS 38.211, 6.4.1.1.1.1, for a frame. The sequence counts from the carrier's PRB 0."""
    symbols = SYMBOLS * np.arange(carrier.slots_per_frame)[:, None] + _PILOT_SYMBOLS[dmrs_symbols]
    c_init = (2**17 * (symbols + 1) * (2 * cell_id + 1) + 2 * cell_id) % 2**31
    bits = gold(c_init, carrier.below + carrier.subcarriers)[..., carrier.below :]
    signs = 1 - 2 * bits.astype(np.float32)
    return torch.from_numpy(math.sqrt(PILOT_ENERGY / 2) * signs.view(np.complex64))
