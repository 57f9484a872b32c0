"""Receivers, detectors and training on a second device."""

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback
from lightning.pytorch.plugins import MixedPrecision

import mlg
from mlg import nr
from mlg.models.training.receiver_training import ReceiverTraining

SLOT = nr.Slot(prbs=2, mcs=12, first_prb=1, carrier_prbs=4, carrier_mhz=3500.01)
PULSES = mlg.RadarChannel(12, pulse_inr_db=35, rate_hz=3000, sweep_mhz=1)
# It takes the receivers down their rarer paths: offsets, ageing, and a coloured background.
LINK = nr.Uplink(SLOT, PULSES + nr.NeighbourChannel(12, 8), doppler_hz=400, cfo_hz=700, delay_us=2)
QAM, CHANNEL = mlg.Constellation.qam(4), mlg.NakagamiChannel(10, 5, 2)


class Offset(mlg.Canceller, torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.share = torch.nn.Parameter(torch.ones(1))

    def estimate(self, r, variance):
        return self.share * r.mean(-1, keepdim=True), variance / r.shape[-1]


def trained_a_little(receiver):
    torch.manual_seed(0)
    for weights in receiver.parameters():
        weights.data += 0.02 * torch.randn_like(weights)
    return receiver


RECEIVERS = {
    "scalar": lambda: nr.Receiver(SLOT, "scalar"),
    "weighted": lambda: nr.Receiver(SLOT, "weighted"),
    "robust": lambda: nr.Receiver(SLOT, "symbol", "robust"),
    "cai": lambda: nr.Receiver(SLOT, demapper=mlg.CAIDetector),
    "own canceller": lambda: nr.Receiver(SLOT, canceller=Offset()),
    "design": lambda: nr.Receiver(
        nr.Slot(**SLOT.settings(), constellation=mlg.Constellation.apsk(16)), "symbol"
    ),
    "network": lambda: trained_a_little(mlg.models.NeuralReceiver(SLOT)),
    "deeprx": lambda: trained_a_little(mlg.models.DeepRx(SLOT, width=8)),
}


@pytest.fixture(scope="module")
def y():
    return LINK.sample(1)[0]


@pytest.mark.parametrize("name", RECEIVERS)
@torch.no_grad()
def test_a_receiver_gives_the_same_llrs_on_the_device_of_its_samples(device, y, name):
    receiver = RECEIVERS[name]()
    expected = receiver.llr(y)
    found = receiver.to(device).llr(y.to(device))
    assert found.device == device
    assert (found.cpu() - expected).abs().mean() < 0.01 * expected.abs().mean()


def test_the_steps_and_the_blocks_follow_too(device, y):
    receiver = nr.Receiver(SLOT)
    symbols, sinr, channel = receiver.equalise(SLOT.demodulate(y[0].to(device)))
    bits, ok = receiver(y.to(device))
    assert {x.device for x in (symbols, sinr, channel.h, bits, ok)} == {device}
    assert torch.equal(ok.cpu(), receiver(y)[1])


def test_what_stays_on_the_cpu_refuses_a_devices_samples(device, y):
    with pytest.raises(ValueError, match="NeuralReceiver is on cpu; move one"):
        mlg.models.NeuralReceiver(SLOT).llr(y.to(device))
    with pytest.raises(ValueError, match="MLDetector is on cpu; move one"):
        mlg.MLDetector(QAM, CHANNEL).llr(y.to(device))


@pytest.mark.parametrize("name", ["network", "deeprx"])
def test_a_training_step_has_the_same_gradient_there(device, name):
    def gradient(where):
        training = ReceiverTraining(RECEIVERS[name](), LINK, (1, 1, None), 0, None)
        training.to(where)
        training.batch_loss(np.random.default_rng(0)).backward()
        slopes = [x.grad for x in training.parameters() if x.grad is not None]
        assert {x.device for x in slopes} == {where}
        return torch.cat([x.flatten().cpu() for x in slopes])

    expected = gradient(torch.device("cpu"))
    assert (gradient(device) - expected).norm() < 0.02 * expected.norm()


def test_a_detector_stays_where_it_was_through_training(device):
    detector = mlg.models.GMMDetector(mlg.Constellation.qam(4), CHANNEL).to(device)
    assert {x.device for x in mlg.models.train(detector, steps=2).parameters()} == {device}


@pytest.mark.gpu
def test_a_receiver_trains_and_is_simulated_on_a_gpu():
    receiver = mlg.models.NeuralReceiver(SLOT)
    mlg.models.train(receiver, LINK, steps=3, trainer={"accelerator": "gpu"})
    on_cpu = nr.simulate(receiver, LINK, 1, max_frames=2)
    on_gpu = nr.simulate(receiver.cuda(), LINK, 1, max_frames=2)
    assert on_gpu.errors == pytest.approx(on_cpu.errors, abs=1)


def test_double_precision_is_refused_for_a_receiver():
    receiver = mlg.models.NeuralReceiver(SLOT)
    with pytest.raises(ValueError, match="single precision; drop precision"):
        mlg.models.train(receiver, LINK, steps=1, trainer={"precision": "64-true"})
    assert {x.dtype for x in receiver.parameters()} == {torch.float32}


def test_mixed_precision_clips_the_gradient_only_after_unscaling_it():
    def first_norm(**trainer):
        norms = []

        class Watch(Callback):
            def on_train_batch_end(self, trainer, module, *_):
                slopes = [x.grad.flatten() for x in module.parameters() if x.grad is not None]
                norms.append(float(torch.cat(slopes).norm()))

        detector = mlg.models.UnfoldedDetector(QAM, CHANNEL.pulsed(0.3, 5))
        mlg.models.train(detector, steps=1, trainer=trainer | {"callbacks": [Watch()]})
        return norms[0]

    scaled = MixedPrecision("16-mixed", "cpu", torch.amp.GradScaler("cpu", init_scale=256))
    assert first_norm(plugins=[scaled]) == pytest.approx(first_norm(), rel=0.2)
