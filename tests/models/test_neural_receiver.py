import math

import numpy as np
import pytest
import torch
from torch import nn

import mlg
from mlg import models, nr
from mlg.channels.streams import seeded
from mlg.models.receivers.masking import LearnedMasks
from mlg.models.training.mix import training_links
from mlg.nr.receiver.cancelling import Masked, Round
from mlg.nr.receiver.masking import ShortTime
from mlg.nr.uplink import Frame

SLOT = nr.Slot(prbs=4, mcs=10)
PULSES = {"pulse_inr_db": 35, "width_us": 20, "rate_hz": 2500, "sweep_mhz": 0.5}


class Scaled(nr.Receiver):
    """Learns one factor on its LLRs, which starts far too large."""

    def __init__(self, slot, start=8.0):
        super().__init__(slot)
        self.log_factor = nn.Parameter(torch.tensor(math.log(start)))

    def llr(self, y):
        return self.log_factor.exp() * super().llr(y)


class ForEachBit(nr.Receiver):
    def __init__(self, slot):
        super().__init__(slot)
        self.factors = nn.Parameter(torch.ones(slot.bits_per_symbol))

    def llr(self, y):
        return (super().llr(y).unflatten(-1, (-1, len(self.factors))) * self.factors).flatten(2)


@pytest.fixture(autouse=True)
def small_mix(monkeypatch):
    monkeypatch.setattr("mlg.models.training.mix._LINKS", 128)


@pytest.fixture(scope="module")
def trained():
    link = nr.Uplink(SLOT, mlg.RadarChannel(9, **PULSES))
    return models.train(
        models.NeuralReceiver(SLOT), link, steps=50, batch_size=1, learning_rate=1e-2
    )


def test_a_mask_has_the_gain_that_it_reports():
    transform, generator = ShortTime(16, 128), torch.Generator().manual_seed(0)
    tones = torch.exp(2j * math.pi * torch.arange(128)[:, None] * torch.arange(-16, 144) / 128)
    mask = torch.rand(19, 16, generator=generator)
    out = transform.synthesised(transform.analysed(tones) * mask)[:, 8:-8]
    gains = (out * tones[:, 16:-16].conj()).mean(-1)
    assert torch.allclose(gains.real, transform.response(mask), atol=0.02)
    whole = transform.synthesised(transform.analysed(tones))
    assert torch.allclose(whole, tones[:, 8:-8], atol=1e-4)


def test_open_masks_give_the_plain_demodulator():
    masks = LearnedMasks([8, 64], 4, passes=1)
    for network in masks.passes[0].networks:
        nn.init.constant_(network.last.bias, 100)
    y = nr.Uplink(SLOT, mlg.AWGNChannel(10)).sample(1)[0][0]
    all_touched = Masked(y, torch.ones(20, 14, dtype=torch.bool), None, None)
    found = masks.mask(SLOT.carrier, y, Round(1, all_touched))
    grid = SLOT.carrier.demodulate(found.samples) / found.kept
    assert torch.allclose(grid, SLOT.carrier.demodulate(y), atol=1e-3)


@pytest.mark.slow
def test_it_learns_and_then_beats_its_base_on_another_radar(trained):
    """Frame by frame, the cross-entropy resolves a gain that a few block errors cannot."""
    link = nr.Uplink(SLOT, mlg.RadarChannel(6, **PULSES, shape="nlfm", hop_mhz=0.2))
    frames = [Frame(link, 0, row) for row in range(10)]
    y = torch.stack([frame.received() for frame in frames])
    bits = torch.stack([torch.from_numpy(SLOT.code.encode(frame.bits, rv=0)) for frame in frames])

    @torch.no_grad()
    def cross_entropy(receiver):
        loss = nn.BCEWithLogitsLoss(reduction="none")
        return loss(receiver.llr(y), bits.float()).mean((1, 2))

    with seeded(0):
        untrained = models.NeuralReceiver(SLOT)
    own = cross_entropy(trained)
    for rival in (nr.Receiver(SLOT, "symbol"), untrained):
        gains = cross_entropy(rival) - own
        assert gains.mean() > 4 * gains.std() / math.sqrt(len(gains))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("slot", "antennas"),
    [
        (nr.Slot(prbs=1, mcs=2, dmrs_symbols=1), 1),
        (nr.Slot(prbs=11, mcs=22, mcs_table=2, spacing_khz=60), 4),
        (nr.Slot(prbs=6, spacing_khz=15, dmrs_symbols=4), 2),
    ],
)
def test_its_file_serves_any_slot_at_any_scale(trained, tmp_path, slot, antennas):
    models.save(trained, tmp_path / "detector.pt")
    receiver = models.load(tmp_path / "detector.pt", slot=slot)
    channel = mlg.RadarChannel(40, pulse_inr_db=50, width_us=5, rate_hz=1000, sweep_mhz=0.5)
    y, sent = nr.Uplink(slot, channel, antennas, fading=None).sample(1)
    bits, ok = receiver(1e-20 * y)
    assert ok.float().mean() >= 0.8
    assert torch.equal(bits[ok], sent[ok])
    assert not receiver.llr(torch.zeros_like(y)).isnan().any()


@pytest.mark.slow
def test_a_file_restores_the_same_llrs_and_refuses_the_symbol_link(trained, tmp_path):
    models.save(trained, path := tmp_path / "detector.pt")
    y, _ = nr.Uplink(SLOT, mlg.RadarChannel(9, **PULSES)).sample(1)
    assert torch.equal(models.load(path).llr(y), trained.llr(y))
    with pytest.raises(ValueError, match="receiver of the uplink"):
        models.load(path, mlg.Constellation.qam(4))


@pytest.mark.slow
def test_a_users_receiver_trains_to_the_known_optimum_and_resumes(tmp_path):
    link, options = (
        nr.Uplink(SLOT, mlg.AWGNChannel(5)),
        {"steps": 40, "batch_size": 1, "learning_rate": 0.3},
    )
    whole = models.train(Scaled(SLOT), link, **options)
    assert whole.log_factor.exp().item() == pytest.approx(1, abs=0.2)  # the LLRs were calibrated

    def stop(epoch):
        if epoch.step > 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        models.train(Scaled(SLOT), link, checkpoint=tmp_path / "at.ckpt", callback=stop, **options)
    resumed = models.train(Scaled(SLOT), link, resume=tmp_path / "at.ckpt", **options)
    assert torch.equal(resumed.log_factor, whole.log_factor)
    models.save(whole, tmp_path / "detector.pt")
    other = models.load(tmp_path / "detector.pt", nr.Slot(prbs=9), kind=Scaled)
    assert (other.slot.prbs, other.log_factor) == (9, whole.log_factor)


@pytest.mark.slow
def test_weights_for_one_modulation_train_on_their_own_mcs_only(tmp_path):
    receiver = models.train(ForEachBit(SLOT), steps=2)
    models.save(receiver, tmp_path / "detector.pt")
    with pytest.raises(ValueError, match="do not fit"):
        models.load(tmp_path / "detector.pt", nr.Slot(mcs=2), kind=ForEachBit)


@pytest.mark.slow
@pytest.mark.parametrize("slot", [nr.Slot(1, 15), nr.Slot(273, 60, mcs=27, mcs_table=2)])
def test_the_mix_suits_extreme_slots_and_keeps_classes_out(slot):
    links = training_links(slot, antennas=8, any_mcs=True, seed=0)
    assert {link.slot.bits_per_symbol for link in links} == {2, 4, 6, 8}
    radars = [x.channel for x in links if isinstance(x.channel, mlg.RadarChannel)]
    assert {(x.shape, x.hop_mhz, x.pair_us) for x in radars} == {("lfm", 0, None)}
    assert np.ptp([link.channel.snr_db for link in links]) > 20
    assert any(link.echo_doppler_hz for link in links)
    assert any(isinstance(link.channel, nr.NeighbourChannel) for link in links)
    assert any(hasattr(link, "tdd") for link in links)
    assert any(np.max(x.width_us) * slot.sample_rate_mhz > min(slot.samples, 6e4) for x in radars)


def test_a_canceller_before_the_masks_keeps_the_weights():
    network = models.NeuralReceiver(SLOT)
    for weights in network.parameters():
        weights.data += 0.05
    combined = network.after("template")
    by_hand = nr.Receiver(SLOT, network.covariance, ["template", network.canceller])
    y = nr.Uplink(SLOT, mlg.RadarChannel(8, pulse_inr_db=35)).sample(1)[0]
    with torch.no_grad():
        assert torch.equal(combined.llr(y), by_hand.llr(y))


def test_the_pretrained_receiver_beats_symbol_under_a_radar_that_it_has_not_met():
    slot = nr.Slot(prbs=6)
    network = models.pretrained("neural_receiver", slot=slot)
    radar = mlg.RadarChannel(10, pulse_inr_db=40, rate_hz=1650, sweep_mhz=0.5, hop_mhz=0.5)
    link = nr.Uplink(slot, radar, echo_doppler_hz=30)
    classical, learned = nr.simulate([nr.Receiver(slot, "symbol"), network], link, 1, max_frames=8)
    assert learned.versus(classical).bler_high < 0


def test_bad_input_is_refused():
    class Detached(Scaled):
        def llr(self, y):
            return super().llr(y).detach()

    link = nr.Uplink(SLOT, mlg.AWGNChannel(5))
    cases = {
        "nothing to train": lambda: models.train(nr.Receiver(SLOT)),
        "Uplink": lambda: models.train(Scaled(SLOT), mlg.AWGNChannel(5)),
        "pilots": lambda: models.train(Scaled(SLOT), link, pilots=100),
        "no gradient": lambda: models.train(Detached(SLOT), link, steps=2),
        "rising": lambda: models.NeuralReceiver(SLOT, windows=[64, 8]),
    }
    for message, call in cases.items():
        with pytest.raises(ValueError, match=message):
            call()


def test_slots_of_exact_zeros_give_a_finite_gradient():
    network = models.NeuralReceiver(SLOT)
    frame = nr.Dataset(nr.Uplink(SLOT, mlg.RadarChannel(8, pulse_inr_db=35)))[0]
    frame.y[:, : 3 * SLOT.samples] = 0
    network.loss(frame.y[None], frame.coded_bits[None].float()).backward()
    slopes = torch.cat([x.grad.flatten() for x in network.parameters() if x.grad is not None])
    assert slopes.isfinite().all()
    assert slopes.any()


@torch.no_grad()
def test_a_pulse_in_one_slot_leaves_the_others_their_fine_background():
    slot = nr.Slot(prbs=8, mcs=10)
    y = nr.Uplink(slot, mlg.NakagamiChannel(15, 25, m=2), echo_us=1).sample(1)[0]
    y[..., slot.samples // 2 : slot.samples // 2 + 20] += 1e3
    classical = nr.Receiver(slot, "symbol").llr(y)[0, 1:]
    learned = mlg.models.NeuralReceiver(slot, windows=[], passes=1).llr(y)[0, 1:]
    assert torch.isclose(learned, classical, atol=1e-2).float().mean() > 0.8
