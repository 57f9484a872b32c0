"""Finding and decoding the slots of a recording."""

import dataclasses

import numpy as np
import pytest
import torch

from mlg import nr

SLOT = nr.Slot(3, mcs=10, first_prb=1, carrier_prbs=8, carrier_mhz=3427.505, cell_id=7)
TDD = dict.fromkeys([4, 9, 14, 19, 24], 10)


def noisy(x, snr_db=25, antennas=1, seed=1):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(antennas, len(x), 2)) @ [1, 1j] / np.sqrt(2)
    return np.exp(2j * np.pi * rng.random((antennas, 1))) * x + 10 ** (-snr_db / 20) * noise


def holds(found, blocks):
    return [x.bits.tolist() for x in found if x.crc] == [x.tolist() for x in blocks]


@pytest.mark.parametrize(
    ("changes", "rate_mhz", "cfo_hz", "antennas"),
    [
        ({"first_prb": 0}, 3.84, 5000, 1),
        ({"first_prb": 5}, 5.76, -5000, 2),
        ({"first_prb": 3}, 1.5, 1556, 1),  # a rate that holds little more than the allocation
        ({"spacing_khz": 15, "dmrs_symbols": 3}, 2.048, -4000, 4),
        ({"spacing_khz": 60, "dmrs_symbols": 1}, 7.68, 2500, 2),
    ],
)
def test_slots_between_a_stronger_downlink(on_air, changes, rate_mhz, cfo_hz, antennas):
    slot = dataclasses.replace(SLOT, **changes)
    slot_s, skipped_s = 0.015 / slot.spacing_khz, 0.000_613_7
    x, blocks = on_air(slot, rate_mhz, TDD, 26, skipped_s, cfo_hz, ppm=2, busy=True)
    found = list(nr.decode(noisy(x, 25, antennas), slot, sample_rate_mhz=rate_mhz))
    assert holds(found, blocks)
    assert [each.number for each in found] == [n % slot.carrier.slots_per_frame for n in TDD]
    for each, index in zip(found, TDD, strict=True):
        assert each.start / rate_mhz == pytest.approx(1e6 * (index * slot_s - skipped_s), abs=1)
        assert each.cfo_hz == pytest.approx(cfo_hz, abs=300 if slot.dmrs_symbols == 1 else 40)


def test_the_sinr_and_the_evm_are_the_noises(on_air):
    slot = nr.Slot(8, mcs=10)
    x, _ = on_air(slot, 3.84, TDD, 25)
    found = list(nr.decode(noisy(x, 20), slot, sample_rate_mhz=3.84))
    assert np.mean([each.sinr_db for each in found]) == pytest.approx(20, abs=0.5)
    assert np.mean([each.evm_percent for each in found]) == pytest.approx(10, rel=0.05)


def test_a_recording_of_exactly_one_slot(on_air):
    x, blocks = on_air(SLOT, 3.84, {0: 10}, 1)
    (found,) = nr.decode(torch.from_numpy(1e-20 * x), SLOT, sample_rate_mhz=3.84)
    assert (found.start, found.number, holds([found], blocks)) == (0, 0, True)


@pytest.mark.parametrize("lead", [38_380, 38_400, 38_420, 38_470])
def test_a_slot_at_the_edge_of_two_excerpts_is_found_once(on_air, lead):
    x, blocks = on_air(SLOT, 3.84, {0: 10, 1: 10}, 3)
    found = list(nr.decode(noisy(np.pad(x, (lead, 0))), SLOT, sample_rate_mhz=3.84))
    assert [each.start for each in found] == [lead, lead + 1920]
    assert holds(found, blocks)


def test_it_finds_the_timing_again_after_lost_samples(on_air):
    x, blocks = on_air(SLOT, 3.84, TDD, 25)
    cut = np.delete(x, np.s_[21_000:22_234])
    assert holds(nr.decode(noisy(cut), SLOT, sample_rate_mhz=3.84), blocks)


def test_each_receiver_tries_each_mcs(on_air):
    x, blocks = on_air(SLOT, 3.84, {1: 4, 2: 20, 3: 12}, 4)
    receivers = {"plain": nr.Receiver, "robust": lambda slot: nr.Receiver(slot, "symbol", "robust")}
    found = list(nr.decode(noisy(x), SLOT, receivers, sample_rate_mhz=3.84, mcs=[20, 4]))
    assert [(x.receiver, x.mcs) for x in found] == [
        (x, n) for n in (4, 20, None) for x in receivers
    ]
    assert holds(found[1::2], blocks[:2])


def test_a_radio_that_is_tuned_off_the_carrier(on_air):
    x, blocks = on_air(SLOT, 7.68, {1: 10}, 3, cfo_hz=-1.2e6 + 900)
    tuned_mhz = SLOT.carrier_mhz + 1.2
    assert holds(nr.decode(noisy(x), SLOT, sample_rate_mhz=7.68, centre_mhz=tuned_mhz), blocks)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*pilots")
def test_single_weak_slots_decode_about_as_often_as_with_the_timing(on_air):
    slot = nr.Slot(6, mcs=2)
    x, _ = on_air(slot, 3.84, {0: 2}, 1)
    given = found = 0
    for seed in range(60):
        y = noisy(np.pad(x, (9000, 500)), -3, seed=seed)
        given += int(nr.Receiver(slot)(y[None, :, 9000:-500])[1])
        off = y * np.exp(2j * np.pi * (seed - 30) * 160 / 3.84e6 * np.arange(y.shape[1]))
        found += sum(each.crc for each in nr.decode(off, slot, sample_rate_mhz=3.84))
    assert found >= 0.85 * given > 40


def test_noise_silence_a_tone_and_another_cell_give_no_slot(on_air):
    other, _ = on_air(dataclasses.replace(SLOT, cell_id=8), 3.84, dict.fromkeys(range(20), 10), 20)
    tone = np.exp(-0.4j * np.arange(len(other)))
    y = np.hstack(
        [noisy(0 * tone, 0, 2), np.zeros((2, 50_000)), noisy(tone, 40, 2), noisy(other, 30, 2)]
    )
    with pytest.warns(match="no pilots of cell 7"):
        assert not list(nr.decode(y, SLOT, sample_rate_mhz=3.84))


def test_a_receiver_with_its_own_llr_has_no_evm(on_air):
    class Wrapped(nr.Receiver):
        def llr_by_round(self, y):
            yield self.demap(*self.equalise(self.slot.demodulate(y))[:2])

    x, _ = on_air(SLOT, 3.84, {0: 10}, 2)
    (found,) = nr.decode(noisy(x), SLOT, {"own": Wrapped}, sample_rate_mhz=3.84)
    assert (found.crc, found.evm_percent) == (True, None)


SAMPLES = np.ones(4000, complex)


@pytest.mark.parametrize(
    ("recording", "options", "message"),
    [
        (SAMPLES, {"sample_rate_mhz": None}, "does not state its sample rate"),
        (SAMPLES, {"sample_rate_mhz": 3.84e6}, "sample_rate_mhz must be"),
        (SAMPLES, {"sample_rate_mhz": 1.92}, "holds only ±0.96"),
        (SAMPLES, {"centre_mhz": 3500}, "against centre_mhz"),
        (SAMPLES[:1000], {}, "one slot takes 1920"),
        (SAMPLES.real, {}, "complex samples"),
        (np.ones((4000, 2), complex), {}, "up to 8 antennas"),
        (SAMPLES, {"pick": 0}, "drop them for an array"),
        (SAMPLES, {"mcs": [40]}, "mcs, in table 1"),
        (SAMPLES, {"receivers": [nr.Receiver]}, "must map names"),
        (SAMPLES, {"receivers": {"x": lambda _: nr.Receiver(nr.Slot())}}, "the slot that it is"),
    ],
)
def test_bad_input_is_refused_before_any_iteration(recording, options, message):
    with pytest.raises(ValueError, match=message):
        nr.decode(recording, SLOT, **{"sample_rate_mhz": 3.84} | options)


def test_a_sample_that_is_not_finite_is_refused():
    with pytest.raises(ValueError, match="must be finite"):
        list(nr.decode(np.append(SAMPLES, np.nan), SLOT, sample_rate_mhz=3.84))
