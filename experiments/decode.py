"""``experiment=decode``: the slots of a recorded 5G uplink, found and decoded a piece at a time."""

import itertools
import math
from collections import Counter
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mlg import nr
from mlg.arrays import Array, to_numpy
from mlg.files.block_writer import BlockWriter, writing_blocks
from mlg.nr.multipath import FRAME_S
from mlg.nr.recordings.decoding import DecodedSlot, RecordingDecoder
from mlg.nr.recordings.source import Source
from mlg.plots import equalised
from mlg.studies.rows import Row
from mlg.validation import InputError

from .building import receivers
from .building.config import as_list
from .running import errors, paths, records, terminal
from .running.run import Run
from .uplink import SlotConfig

_OF_RESULT = ("start", "number", "cfo_hz", "receiver", "crc", "mcs", "sinr_db", "evm_percent")
_COLUMNS = ("time_s", *_OF_RESULT, "block_size", "first_bit")
_SHOWN_SYMBOLS = 10_000


@dataclass(kw_only=True)
class Config(receivers.ReceiversConfig):
    recording: Any  # a file, or a list of them
    pick: Any
    format: str | None
    sample_rate_mhz: float | None
    centre_mhz: float | None
    max_cfo_hz: float
    slot: SlotConfig


@dataclass
class _Tally:
    """Of one receiver. ``symbols`` has some from slots that passed, and some from the others."""

    slots: int = 0
    passed: Counter[int] = field(default_factory=Counter)  # by MCS
    sinr_db: float = 0.0  # a sum
    symbols: dict[bool, Array] = field(default_factory=dict)

    def add(self, result: DecodedSlot) -> None:
        self.slots += 1
        self.passed.update([] if result.mcs is None else [result.mcs])
        self.sinr_db += math.nan if result.sinr_db is None else result.sinr_db
        held = self.symbols.get(result.crc, np.empty(0, np.complex64))
        if result.symbols is not None and len(held) < _SHOWN_SYMBOLS:
            self.symbols[result.crc] = np.append(held, to_numpy(result.symbols))[:_SHOWN_SYMBOLS]

    def cells(self) -> list[str]:
        mcss = ", ".join(map(str, sorted(self.passed)))
        sinr = "" if math.isnan(self.sinr_db) else f"{self.sinr_db / self.slots:.1f}"
        return [str(self.slots), str(self.passed.total()), mcss, sinr]


def run(config: Config, out: Run) -> None:
    mcss = as_list("slot.mcs", config.slot.mcs)
    slot = nr.Slot(**asdict(config.slot) | {"mcs": mcss[0]})
    files = [paths.located(str(each)) for each in as_list("recording", config.recording)]
    source = Source.opened(
        files, slot, config.sample_rate_mhz, config.centre_mhz, config.pick, config.format
    )
    if (out.folder / "blocks.npy").resolve() in {Path(x).expanduser().resolve() for x in files}:
        raise InputError("the result would overwrite the recording; choose another folder")
    specs = receivers.chosen(config, out)
    decoder = RecordingDecoder(source, {x.name: x.build for x in specs}, mcss, config.max_cfo_hz)
    out.labels = {each.name: each.label for each in specs}

    tallies = {each.name: _Tally() for each in specs}
    with (
        terminal.Meter("Decoding") as meter,
        records.writing_table(out.folder / "results.csv", _COLUMNS) as add_row,
        writing_blocks(out.folder / "blocks.npy") as blocks,
    ):
        for done, results in enumerate(decoder.by_excerpt(), 1):
            for _, of_slot in itertools.groupby(results, lambda each: each.start):
                for row in _written(list(of_slot), blocks, source):
                    add_row(row)
            for result in results:
                tallies[result.receiver].add(result)
            if done * FRAME_S < source.seconds:
                meter.show(done * FRAME_S / source.seconds, f"{blocks.blocks} blocks")
        out.path("results.csv")
        out.path("blocks.npy")

    if tallies[specs[0].name].slots:
        if source.slot.carrier_mhz is None:
            errors.note(
                "no radio frequency is known, so cfo_hz may be wrong and blocks may be lost; "
                "give slot.carrier_mhz, or 0 if the transmitter applied no carrier phases"
            )
        _publish(tallies, source, out)


def _written(of_slot: list[DecodedSlot], blocks: BlockWriter, source: Source) -> list[Row]:
    """The rows of one slot. Its block is written once, however many receivers decoded it."""
    rows, place = [], Row()
    for result in of_slot:
        row = {"time_s": round(result.start / source.rate_mhz / 1e6, 9)}
        row |= {key: getattr(result, key) for key in _OF_RESULT} | {"crc": int(result.crc)}
        if result.bits is not None and not place:
            place = {"block_size": len(result.bits), "first_bit": blocks.bits}
            blocks.add(to_numpy(result.bits))
        rows.append(row | (place if result.crc else {}))
    return rows


def _publish(tallies: dict[str, _Tally], source: Source, out: Run) -> None:
    header = ["Receiver", "Slots found", "CRC holds", "at MCS", "Mean SINR (dB)"]
    body = [[out.labels[name], *tally.cells()] for name, tally in tallies.items()]
    heading = f"{1e3 * source.seconds:.4g} ms at {source.rate_mhz:g} MS/s"
    terminal.table(heading, header, body)
    panels = [
        (
            out.labels[name] + ("" if tally.passed else ", no CRC holds"),
            tally.symbols[bool(tally.passed)],
        )
        for name, tally in tallies.items()
        if tally.symbols
    ]
    if panels:
        out.figure("symbols", equalised.scatter(panels, "Equalised symbols of the first slots"))
