import hashlib

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from mlg import nr
from mlg.coding import ldpc

slots = st.builds(
    nr.Slot,
    prbs=st.integers(1, 14),
    spacing_khz=st.sampled_from([15, 30, 60]),
    mcs=st.integers(0, 26),
    mcs_table=st.integers(1, 2),
    dmrs_symbols=st.integers(1, 4),
    rnti=st.integers(0, 65535),
    cell_id=st.integers(0, 1007),
)


def random_bits(slot, *shape):
    return np.random.default_rng(0).integers(2, size=(*shape, slot.block_size), dtype=np.uint8)


@pytest.mark.parametrize(
    ("mcs", "sizes"), [(2, [1320, 2792]), (16, [8968, 18960]), (20, [11528, 24576])]
)
def test_block_sizes_are_those_of_the_standards_reference_channels(mcs, sizes):
    assert [nr.Slot(prbs=prbs, mcs=mcs).block_size for prbs in (24, 51)] == sizes


@pytest.mark.parametrize(
    ("slot", "number"),
    [
        (nr.Slot(), 7),
        (nr.Slot(3, 15, 5, 1, 1, 65535, 1007), 9),
        (nr.Slot(7, 60, 22, 2, 3, 0, 0), 39),
        (nr.Slot(29, 30, 24, 1, 4, 4711, 500), 0),  # code blocks of two lengths
    ],
)
def test_the_grid_is_sionnas(slot, number):
    from sionna.phy.nr import PUSCHConfig, PUSCHTransmitter

    config = PUSCHConfig()
    config.carrier.subcarrier_spacing, config.carrier.n_size_grid = slot.spacing_khz, slot.prbs
    config.carrier.slot_number, config.carrier.n_cell_id = number, slot.cell_id
    config.tb.mcs_table, config.tb.mcs_index = slot.mcs_table, slot.mcs
    config.n_rnti, config.dmrs.additional_position = slot.rnti, slot.dmrs_symbols - 1
    grid, bits = PUSCHTransmitter(config)(2)
    assert (slot.grid(bits[:, 0], number) - grid[:, 0, 0]).abs().max() < 1e-5


@pytest.mark.parametrize(
    ("prbs", "mcs", "table", "rv", "digest"),
    [
        (12, 1, 1, 0, "835c10b9541b"),
        (24, 0, 1, 1, "259903ac9789"),
        (24, 2, 1, 2, "09fe919ce7b7"),
        (120, 0, 2, 3, "b2f6bd8fa67b"),
        (24, 16, 1, 2, "1c3bb35103a2"),
        (25, 27, 2, 3, "897bc11c7309"),
    ],
)
def test_repetition_and_redundancy_versions_give_py3gpps_bits(prbs, mcs, table, rv, digest):
    """The digests are of ``by_py3gpp`` in benchmarks/standard.py."""
    slot = nr.Slot(prbs=prbs, mcs=mcs, mcs_table=table)
    coded = slot.code.encode(random_bits(slot, 1), rv)
    assert hashlib.sha256(coded.tobytes()).hexdigest()[:12] == digest


@pytest.mark.parametrize(("k", "n"), [(40, 120), (300, 700), (600, 1300), (1000, 1300)])
def test_short_codes_and_their_redundancy_versions_are_sionnas(k, n):
    from sionna.phy.fec.ldpc import LDPC5GEncoder

    bits, graph = np.random.default_rng(k).integers(2, size=(2, k)), ldpc.lifted(k, n)
    theirs = LDPC5GEncoder(k, n)(torch.tensor(bits).float(), rv=[0, 1, 2, 3])
    words = ldpc.encode(graph, bits, ldpc.width(graph))
    for rv in range(4):
        assert np.array_equal(words[:, ldpc.selected(graph, n, rv)], theirs[:, rv])


def test_the_base_graph_goes_by_the_nominal_rate_and_the_size_without_its_crc():
    """TS 38.212, 6.2.2. With the CRC, these would have base graph 1, which has 68 columns."""
    for slot in (nr.Slot(prbs=10, mcs=9), nr.Slot(prbs=44, mcs=4)):
        assert slot.code.soft_buffer(1).shape[2] == 52


@pytest.mark.parametrize(
    ("spacing_khz", "prbs", "number", "size", "prefixes"),
    [
        (30, 24, 0, 512, [44] + [36] * 13),
        (30, 273, 5, 4096, [352] + [288] * 13),
        (15, 52, 0, 1024, ([80] + [72] * 6) * 2),
        (60, 9, 0, 128, [13] + [9] * 13),
        (60, 10, 1, 256, [18] * 14),
    ],
)
def test_each_ofdm_symbol_is_its_sum_of_tones(spacing_khz, prbs, number, size, prefixes):
    slot, rng = nr.Slot(prbs, spacing_khz), np.random.default_rng(0)
    used = rng.choice(slot.subcarriers, 12, replace=False)
    grid = np.zeros((14, slot.subcarriers), complex)
    grid[:, used] = rng.normal(size=(14, 12, 2)) @ [1, 1j]
    expected = [
        np.exp(2j * np.pi * np.outer(np.arange(-prefix, size), used - 6 * prbs) / size) @ own[used]
        for own, prefix in zip(grid, prefixes, strict=True)
    ]
    assert slot.modulate(grid, number).numpy() == pytest.approx(np.hstack(expected) / size**0.5)
    assert slot.sample_rate_mhz == size * spacing_khz / 1000


@settings(max_examples=12)
@given(slots, st.integers(1, 43))
def test_any_number_of_slots_comes_back_without_noise(slot, count):
    bits, frame = random_bits(slot, count), slot.carrier.slots_per_frame
    grids = slot.grid(bits, np.arange(count) % frame)
    y = torch.cat([slot.modulate(grid, number % frame) for number, grid in enumerate(grids)])
    assert (slot.demodulate(y) - grids).abs().max() < 1e-5
    decoded, ok = nr.Receiver(slot)(y[None, None])
    assert ok.all()
    assert np.array_equal(decoded[0], bits)


@pytest.mark.parametrize(
    "settings",
    [
        *({"prbs": value} for value in (0, 274, 2.5, "24", None)),
        *({"spacing_khz": value} for value in (45, 120, "30", [30])),
        {"mcs": 29},
        {"mcs": 28, "mcs_table": 2},
        {"mcs_table": 3},
        {"dmrs_symbols": 0},
        {"rnti": 65536},
        {"cell_id": 1008},
    ],
    ids=str,
)
def test_settings_that_the_standard_lacks_are_refused(settings):
    with pytest.raises(ValueError, match=f"^{next(iter(settings))}.* must be"):
        nr.Slot(**settings)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda slot, bits: slot.grid(bits[1:]), "block size"),
        (lambda slot, bits: slot.grid(2 * bits), "0 or 1"),
        (lambda slot, bits: slot.grid(bits, number=20), "0 to 19"),
        (lambda slot, bits: slot.grid(bits, number=[0, 1]), "number must be one"),
        (lambda slot, bits: slot.grid(bits, rv=4), "rv must be"),
        (lambda slot, bits: slot.modulate(slot.grid(bits).T), "must end in the shape"),
        (lambda slot, bits: slot.demodulate(np.zeros(100)), "whole slots"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    slot = nr.Slot(prbs=1)
    with pytest.raises(ValueError, match=message):
        call(slot, random_bits(slot))
