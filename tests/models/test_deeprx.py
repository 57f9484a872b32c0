"""The convolutional receiver."""

import pytest
import torch
from torch.nn.functional import binary_cross_entropy_with_logits

import mlg
from mlg import nr
from mlg.models import DeepRx

SLOT = nr.Slot(prbs=2, mcs=5)
LINK = nr.Uplink(SLOT, mlg.AWGNChannel(10))


@pytest.fixture(scope="module")
def trained():
    return mlg.models.train(DeepRx(SLOT, width=24, dilations=[1, 2]), LINK, steps=300)


@pytest.mark.slow
@torch.no_grad()
def test_it_learns_to_decode_and_its_weights_serve_other_slots(trained, tmp_path):
    mlg.models.save(trained, tmp_path / "x.pt")
    wide = nr.Slot(prbs=7, mcs=2, cell_id=9)
    loaded = mlg.models.load(tmp_path / "x.pt", slot=wide)
    assert nr.simulate(loaded, nr.Uplink(wide, LINK.channel), 1, seed=1, max_frames=3).bler < 0.1
    frame = nr.Dataset(LINK, seed=1)[0]
    llr = trained.llr(frame.y[None])[0]
    assert binary_cross_entropy_with_logits(llr, frame.coded_bits.float()) < 0.2


@pytest.mark.parametrize("slot", [nr.Slot(1, 60, 27, 2, 1), nr.Slot(3, 15, 20, dmrs_symbols=4)])
@torch.no_grad()
def test_its_llrs_ignore_the_scale_and_bear_silence(slot):
    torch.manual_seed(0)
    network = DeepRx(slot, width=8)
    torch.nn.init.normal_(network.last.weight)
    y = nr.Uplink(slot, mlg.RadarChannel(20, 40)).sample(1)[0]
    torch.testing.assert_close(network.llr(1e-12 * y), network.llr(y), atol=1e-2, rtol=1e-3)
    assert not network(0 * y)[1].any()


def test_other_antennas_and_bad_forms_are_refused():
    with pytest.raises(ValueError, match=r"2 antennas.*model\.antennas=4"):
        nr.simulate(DeepRx(SLOT), nr.Uplink(SLOT, LINK.channel, 4), max_frames=1)
    with pytest.raises(ValueError, match="dilations must be a list"):
        DeepRx(SLOT, dilations=3)


def test_the_command_trains_it_and_marks_the_reference(command, capsys):
    words = "model=deeprx", "model.width=8", "steps=2", "slot.prbs=1", "channel=awgn"
    command("experiment=train", *words, folder="net")
    receivers = "receivers=[net/detector.pt,perfect_csi]"
    command("experiment=uplink", receivers, "slot.prbs=2", "sweep.values=9", "max_frames=1")
    assert "Perfect CSI, no interference (reference)" in capsys.readouterr().out
