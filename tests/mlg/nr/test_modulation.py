"""Slots with other points than the standard's, and designs for the uplink."""

import dataclasses
import pickle

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax

import mlg
from mlg import nr
from mlg.nr.receiver.demapping import soft_symbols
from mlg.search.posing import posed

APSK = mlg.Constellation.apsk(16)
SLOT = nr.Slot(prbs=3, mcs=12, constellation=APSK)


def test_the_grid_holds_the_points_and_the_standards_pilots():
    bits, standard = torch.ones(SLOT.block_size), nr.Slot(prbs=3, mcs=12)
    grid = SLOT.grid(bits)
    assert (grid[SLOT.data_symbols, :, None] - APSK.points).abs().amin(-1).max() < 1e-6
    assert torch.equal(grid[SLOT.pilot_symbols], standard.grid(bits)[SLOT.pilot_symbols])
    assert (standard.is_standard, SLOT.is_standard) == (True, False)


def test_slots_are_equal_if_they_send_the_same():
    again = nr.Slot(prbs=3, mcs=12, constellation=mlg.Constellation(3 * APSK.points, APSK.labels))
    assert again == SLOT == pickle.loads(pickle.dumps(SLOT)) == nr.Slot(**SLOT.settings())
    assert hash(again) == hash(SLOT)
    other = dataclasses.replace(SLOT, constellation=mlg.Constellation.psk(16))
    assert other != SLOT
    assert repr(other) != repr(SLOT)


def test_the_standards_qam_follows_the_mcs_and_stays_out_of_the_settings():
    slot = dataclasses.replace(nr.Slot(), mcs=2)
    assert slot == nr.Slot(mcs=2)
    assert slot.constellation.order == 4
    assert "constellation" not in repr(slot) + str(slot.settings())
    assert nr.Slot(constellation=mlg.Constellation(nr.Slot().constellation.points)).is_standard


def test_a_later_change_of_the_points_does_not_reach_the_slot():
    points = mlg.Constellation.apsk(16)
    slot = nr.Slot(prbs=3, mcs=12, constellation=points)
    points.coordinates[0] *= 2
    torch.testing.assert_close(slot.constellation.points, APSK.points)


@given(st.permutations(range(6)))
def test_the_strongest_bits_go_first_whatever_their_order(order):
    qam = nr.Slot(mcs=19).constellation
    labels = qam.bits[:, list(order)] @ 2 ** torch.arange(5, -1, -1)
    assert nr.Slot(mcs=19, constellation=mlg.Constellation(qam.points, labels)).is_standard


def test_llrs_and_soft_symbols_are_the_posteriors():
    rng, shape = np.random.default_rng(0), (1, 14, SLOT.subcarriers)
    z, sinr = rng.normal(size=(*shape, 2)) @ [0.7, 0.7j], rng.uniform(0.1, 9, shape)
    points, bits = APSK.points.numpy(), SLOT.constellation.bits.numpy()
    scores = -sinr[..., None] * abs(z[..., None] - points) ** 2
    ones, zeros = (logsumexp(scores[..., None], -2, b=b) for b in (bits, 1 - bits))
    given = torch.tensor(z, dtype=torch.complex64), torch.tensor(sinr, dtype=torch.float32)
    llr = nr.Demapper()(SLOT, *given)
    np.testing.assert_allclose(llr[0], (ones - zeros)[0, SLOT.data_symbols].ravel(), atol=2e-3)
    mean, variance = soft_symbols(SLOT, *given)
    chances = softmax(scores, -1)
    np.testing.assert_allclose(mean, chances @ points, atol=1e-3)
    expected = chances @ abs(points) ** 2 - abs(chances @ points) ** 2
    np.testing.assert_allclose(variance, expected, atol=1e-3)


@pytest.mark.parametrize(
    "make",
    [
        lambda: nr.Receiver(SLOT, "weighted"),
        lambda: nr.Receiver(SLOT, "symbol", "robust"),
        lambda: nr.Receiver(SLOT, "symbol", demapper=mlg.CAIDetector),
        lambda: mlg.models.NeuralReceiver(SLOT),
    ],
)
def test_every_receiver_follows(make):
    link = nr.Uplink(SLOT, mlg.RadarChannel(25, pulse_inr_db=35, rate_hz=1000))
    assert nr.simulate(make(), link, 1, max_frames=1).bler <= 0.1


def test_a_saved_receiver_keeps_its_points(tmp_path):
    mlg.models.save(mlg.models.NeuralReceiver(SLOT), tmp_path / "x.pt")
    assert mlg.models.load(tmp_path / "x.pt").slot == SLOT


def test_two_constellations_pair():
    slots = nr.Slot(3, mcs=12), dataclasses.replace(SLOT, constellation=mlg.Constellation.pam(16))
    qam, pam = (
        nr.simulate(nr.Receiver(x), nr.Uplink(x, mlg.AWGNChannel(8)), 1, max_frames=8)
        for x in slots
    )
    assert pam.versus(qam).bler_low > 0


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (
            mlg.Constellation.qam(64),
            "sends 16 points, .* has 64; choose mcs 17 to 28 of mcs_table 1",
        ),
        (mlg.Constellation.qam(32), "give 4, 16, 64 or 256"),
        (mlg.Constellation.psk(5), "power of two"),
        ("design.csv", "Constellation.load"),
    ],
)
def test_other_points_are_refused(points, message):
    with pytest.raises(ValueError, match=message):
        nr.Slot(constellation=points)


LINK = nr.Uplink(nr.Slot(prbs=4, mcs=12), mlg.AWGNChannel(7), antennas=1, fading=None)


def test_a_designs_gmi_is_the_integral_less_what_estimation_costs():
    problem = posed(16, LINK, None, objective="gmi")
    found = problem.measure("gmi", APSK, precise=False)

    def integral(snr_db):
        channel = mlg.AWGNChannel(snr_db)
        return mlg.gmi(mlg.EuclideanDetector(APSK, channel), channel).value

    assert integral(6.5) < found.value - found.error < found.value + found.error < integral(7)


@pytest.mark.slow
@pytest.mark.parametrize("method", [mlg.design_de, mlg.models.design_autoencoder])
def test_a_design_beats_qam_on_fresh_slots(method):
    link = nr.Uplink(nr.Slot(prbs=4, mcs=19), mlg.AWGNChannel(10))
    gain = method(64, link, objective="gmi", effort=0.1).difference_from_qam
    assert gain.value - gain.error > 0.07


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((64, LINK), "MCS 12 of table 1 sends 16 points"),
        ((16, LINK, mlg.MLGDetector), "give an mlg.nr.Receiver"),
        ((16, LINK, nr.Receiver(LINK.slot, "symbol", "template")), "no canceller"),
        ((16, LINK, nr.Receiver(nr.Slot())), "build it on the link's slot"),
        ((16, [LINK, LINK.channel]), "one of those kinds"),
        ((16, LINK.channel, nr.Receiver(LINK.slot)), "serves only the uplink"),
    ],
)
def test_design_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        mlg.design_de(*arguments)
