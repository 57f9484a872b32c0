"""The slot's coded bits beside py3gpp's, and its grid beside Sionna's, over many settings."""

import itertools

import numpy as np
import py3gpp
import torch

from benchmarks.helpers.measuring import table, verdict
from benchmarks.helpers.pusch import transmitter
from mlg import nr
from mlg.arrays import Array
from mlg.nr.transport import base_graph

MODULATIONS = {2: "QPSK", 4: "16QAM", 6: "64QAM", 8: "256QAM"}
# PRBs, MCS and table. The first five have rates below 1/5, and the last three are segmented.
CODES = [(12, 1, 1), (24, 0, 1), (24, 2, 1), (51, 2, 1), (273, 0, 2), (24, 16, 1), (51, 27, 2)]
SETTINGS = 60
LEAST_FOR_PY3GPP = 640  # bits of a block; its encoder fails on shorter ones


def by_py3gpp(slot: nr.Slot, bits: Array, rv: int) -> Array:
    """The scrambled bits. The uplink's coding is the downlink's, which py3gpp has."""
    info = py3gpp.nrDLSCHInfo(slot.block_size, slot.code_rate)
    block = py3gpp.nrCRCEncode(bits.astype(int), info["CRC"]).ravel()
    words = py3gpp.nrLDPCEncode(py3gpp.nrCodeBlockSegmentLDPC(block, info["BGN"]), info["BGN"])
    matched = py3gpp.nrRateMatchLDPC(
        words, slot.coded_bits, rv, MODULATIONS[slot.bits_per_symbol], 1
    )
    scrambler = py3gpp.nrPRBS(slot.rnti * 2**15 + slot.cell_id, slot.coded_bits)
    return np.asarray((np.ravel(matched) + scrambler) % 2, np.uint8)


def agrees_with_py3gpp(slot: nr.Slot, bits: Array) -> bool:
    sizes = slot.block_size, slot.code_rate
    if slot.block_size < LEAST_FOR_PY3GPP:
        return bool(base_graph(*sizes) == py3gpp.nrDLSCHInfo(*sizes)["BGN"])
    return np.array_equal(slot.code.encode(bits[None], 0)[0], by_py3gpp(slot, bits, 0))


def coding_rows(rng: np.random.Generator) -> list[list[str]]:
    rows = []
    for (prbs, mcs, mcs_table), rv in itertools.product(CODES, range(4)):
        slot = nr.Slot(prbs=prbs, mcs=mcs, mcs_table=mcs_table)
        bits = rng.integers(2, size=slot.block_size, dtype=np.uint8)
        wrong = np.count_nonzero(slot.code.encode(bits[None], rv)[0] != by_py3gpp(slot, bits, rv))
        sizes = prbs, mcs, f"{slot.code_rate:.3f}", slot.code.code_blocks, rv, wrong
        rows.append(list(map(str, sizes)))
    return rows


def grid_rows(rng: np.random.Generator) -> list[list[str]]:
    """Where the two differ, py3gpp decides."""
    errors, refused, disputed = [], 0, []
    for _ in range(SETTINGS):
        spacing_khz, mcs_table = int(rng.choice([15, 30, 60])), int(rng.integers(1, 3))
        prbs, mcs = round(273 ** rng.random()), int(rng.integers(28))
        slot = nr.Slot(prbs, spacing_khz, mcs, mcs_table, *rng.integers(1, [5, 65536, 1008]))
        number = int(rng.integers(slot.carrier.slots_per_frame))
        try:
            theirs, bits = (x[0, 0] for x in transmitter(slot, number)(1))
        except ValueError:
            refused += 1
            continue
        if (error := float((slot.grid(bits, number) - theirs[0]).abs().max())) < 1e-5:
            errors.append(error)
            continue
        disputed.append(agrees_with_py3gpp(slot, bits.numpy().astype(np.uint8)))
    return [
        ["Equal to Sionna's", f"{len(errors)}, to {max(errors):.1e}"],
        ["Refused by Sionna", str(refused)],
        ["Unlike Sionna's, and equal to py3gpp's", str(sum(disputed))],
        ["Unlike both", str(len(disputed) - sum(disputed))],
    ]


if __name__ == "__main__":
    with torch.no_grad():
        header = ["PRBs", "MCS", "Code rate", "Code blocks", "Version", "Bits unlike py3gpp's"]
        coding, grids = coding_rows(np.random.default_rng(0)), grid_rows(np.random.default_rng(0))
    table(header, coding)
    table(["Random settings", "Count"], grids)
    verdicts = [
        verdict("Coded bits unlike py3gpp's", sum(int(row[-1]) for row in coding), "≤", 0),
        verdict("Grids unlike both", int(grids[-1][-1]), "≤", 0),
    ]
    table(["Quantity", "Measured", "Target", ""], verdicts)
