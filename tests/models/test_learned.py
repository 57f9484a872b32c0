import pickle
import zipfile

import pytest
import torch

import mlg
from mlg import models
from mlg.models.training.detector_training import pilot_stream

MODELS = {
    "mlp": models.MLPDetector,
    "metric": models.MetricDetector,
    "conditioned": models.ConditionedDetector,
    "separable": models.SeparableDetector,
    "gmm": models.GMMDetector,
}
QAM, CHANNEL = mlg.Constellation.qam(16), mlg.NakagamiChannel(20, 20, 2)
Y = CHANNEL(QAM(torch.arange(64) % 16), torch.Generator().manual_seed(0))


@pytest.fixture(scope="module", params=MODELS)
def trained(request):
    return models.train(MODELS[request.param](QAM, CHANNEL), steps=400, batch_size=512)


@pytest.fixture
def saved(tmp_path):
    models.save(models.MLPDetector(QAM, CHANNEL, width=8), tmp_path / "detector.pt")
    return tmp_path / "detector.pt"


@pytest.mark.slow
def test_learned_detectors_approach_exact_ml_and_never_beat_it(trained):
    result = mlg.sep(trained, CHANNEL)
    assert 0.6974862 - result.error <= result.value < 1.03 * 0.6974862


@pytest.mark.slow
def test_the_interface_is_that_of_the_analytic_detectors(trained):
    y = Y.reshape(8, 8).clone().requires_grad_()
    assert trained(y.detach().numpy()).shape == (8, 8)
    assert trained.logits(y).dtype == torch.float64
    assert trained.llr(y.to(torch.complex64)).shape == (8, 8, 4)
    assert torch.autograd.grad(trained.logits(y).sum(), y)[0].isfinite().all()
    assert trained.llr(torch.tensor([0, 1e30j])).isfinite().all()


@pytest.mark.slow
def test_the_file_alone_restores_a_detector(trained, tmp_path):
    models.save(trained, tmp_path / "detector.pt")
    assert torch.equal(models.load(tmp_path / "detector.pt").logits(Y), trained.logits(Y))
    other, channel = mlg.Constellation.psk(8), mlg.NakagamiChannel(24, 20, 2)
    if trained.name == "mlp":
        with pytest.raises(ValueError, match="another constellation"):
            models.load(tmp_path / "detector.pt", other)
    else:
        moved = models.load(tmp_path / "detector.pt", other, channel)
        best = mlg.sep(mlg.MLDetector(other, channel), channel).value
        assert mlg.sep(moved, channel).value < 1.1 * best


def test_a_conditioned_detector_follows_its_channel_inside_its_ranges_only():
    detector = models.ConditionedDetector(QAM, mlg.NakagamiChannel(20, 20, 2))
    before = detector.logits(Y)
    detector.channel.m = 4
    assert not torch.allclose(detector.logits(Y), before)
    detector.channel.inr_db = 31
    with pytest.raises(ValueError, match="covers inr_db from -5 to 30"):
        detector(Y)


@pytest.mark.parametrize("name", ["mlp", "metric", "gmm"])
def test_pilots_are_all_that_training_sees(name):
    drawn, epochs = [], []

    class Counting(mlg.NakagamiChannel):
        def interference(self, rng, count):
            drawn.append(count)
            return super().interference(rng, count)

    detector = MODELS[name](QAM, CHANNEL)
    models.train(detector, Counting(20, 20, 2), pilots=50, batch_size=64, callback=epochs.append)
    assert drawn == [50]
    held = [part[:10] for part in detector.draw(CHANNEL, 50, pilot_stream(0))]
    assert detector.loss(*held).item() == pytest.approx(min(e.validation_loss for e in epochs))


@pytest.mark.parametrize("pilots", [None, 2000])
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, pilots):
    def run(**options):
        return models.train(models.MetricDetector(QAM, CHANNEL), steps=70, pilots=pilots, **options)

    def stop(epoch):
        if epoch.step >= 30:
            raise KeyboardInterrupt

    path, steps = tmp_path / "last.ckpt", []
    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=path, callback=stop)
    resumed = run(resume=path, checkpoint=path, callback=lambda epoch: steps.append(epoch.step))
    assert steps[0] == 30
    assert torch.equal(resumed.logits(Y), run().logits(Y))
    assert torch.equal(resumed.logits(Y), run(resume=path).logits(Y))
    with pytest.raises(ValueError, match="seed=0"):
        run(resume=path, seed=1)


def test_damaged_and_foreign_files_get_clear_errors(saved, tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    good, record = saved.read_bytes(), torch.load(saved)
    weights = zipfile.ZipFile(saved).read("archive/data/3")
    flipped = good.replace(weights, bytes([weights[0] ^ 1]) + weights[1:])
    for content in (b"", good[:-200], flipped, pickle.dumps(Trap())):
        saved.write_bytes(content)
        with pytest.raises(ValueError, match="damaged, or is not an mlg detector"):
            models.load(saved)
    for content, message in [
        (record | {"options": Trap()}, "not an mlg detector"),
        ({"weight": torch.ones(3)}, "not an mlg detector"),
        (record | {"format_version": 2}, "upgrade mlg"),
        (record | {"options": {"width": 9}}, "damaged"),
    ]:
        torch.save(content, saved)
        with pytest.raises(ValueError, match=message):
            models.load(saved)
    assert not (tmp_path / "sprung").exists()
