import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn

import mlg
from mlg.validation import InputError

QAM, CHANNEL = mlg.Constellation.qam(16), mlg.NakagamiChannel(20, 12, 2)
RUNTIME = """
import sys, numpy as np, onnxruntime
for name in sys.argv[1:]:
    given = dict(np.load(f"{name}.npz"))
    np.save(name, onnxruntime.InferenceSession(f"{name}.onnx").run(["llr"], given)[0])
assert not {"torch", "mlg"} & sys.modules.keys()
"""


class Plain(mlg.Detector):
    has_memory, memory_span = True, 1

    def __init__(self, constellation, channel):
        super().__init__(constellation, channel)
        self.layer = nn.Conv1d(2, constellation.order, 3, padding=1)

    def logits(self, y, h=None):
        learned = self.layer(torch.stack([y.real, y.imag], 1)).transpose(1, 2)
        return learned - self.residuals(y, h).abs() ** 2 / 17


@pytest.mark.slow
def test_onnx_runtime_alone_gives_the_llrs(tmp_path):
    torch.manual_seed(0)
    detectors = {
        "mlp": mlg.models.MLPDetector(QAM, CHANNEL.faded(), width=16),
        "pretrained": mlg.models.pretrained("conditioned", QAM, CHANNEL),
        "conditioned": mlg.models.ConditionedDetector(QAM, CHANNEL, width=16).double(),
        "gmm": mlg.models.train(mlg.models.GMMDetector(QAM, CHANNEL), steps=20),
        "plain": Plain(QAM, CHANNEL),
    }
    x, expected = QAM(torch.randint(16, (5, 900))).to(torch.complex64).detach(), {}
    for name, detector in detectors.items():
        mlg.models.export(detector, tmp_path / f"{name}.onnx")
        assert b"site-packages" not in (tmp_path / f"{name}.onnx").read_bytes()
        arrived = detector.channel(x, return_h=True)[: 1 + (name == "mlp")]
        pairs = {key: torch.view_as_real(own) for key, own in zip("yh", arrived, strict=False)}
        np.savez(tmp_path / name, **pairs)
        expected[name] = detector.llr(*arrived).detach()
    subprocess.run([sys.executable, "-c", RUNTIME, *detectors], cwd=tmp_path, check=True)
    for name, llr in expected.items():
        np.testing.assert_allclose(np.load(tmp_path / f"{name}.npy"), llr, atol=1e-3, rtol=0)


class Branching(Plain):
    def logits(self, y, h=None):
        return super().logits(y) * float(y.abs().mean().detach().numpy())


class TwoFaced(Plain):
    def logits(self, y, h=None):
        return super().logits(y) * (1 + torch.compiler.is_compiling())


@pytest.mark.parametrize(
    ("detector", "cause"),
    [
        (mlg.models.UnfoldedDetector(QAM, CHANNEL), "loop runs compiled code"),
        (mlg.models.SequenceDetector(QAM, CHANNEL), "which tone"),
        (Plain(mlg.Constellation.psk(6), CHANNEL), "power of two"),
        (Branching(QAM, CHANNEL), "Branching cannot be exported: ."),
        (TwoFaced(QAM, CHANNEL), "other LLRs than torch"),
    ],
)
def test_a_refusal_has_its_reason_and_leaves_no_file(tmp_path, detector, cause):
    with pytest.raises(InputError, match=cause):
        mlg.models.export(detector, tmp_path / "detector.onnx")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_command_exports_or_names_the_extra(command, refusal, monkeypatch, tmp_path):
    words = ("experiment=train", "model=metric", "steps=2", "constellation.order=2", "export=true")
    command(*words)
    assert (tmp_path / "out/detector.onnx").stat().st_size > 10_000
    monkeypatch.setitem(sys.modules, "onnxscript", None)
    assert "pip install '.[onnx]'" in refusal(*words, folder="without")
    assert not (tmp_path / "without").exists()


class Awkward(Plain):
    """Small constants, angles, and a division: where graphs differ from torch."""

    def logits(self, y, h=None):
        features = (
            (y.abs().square() + 1e-8).log() + y.conj().angle(),
            y.angle() + torch.atan2(y.real, y.imag) + (y / (y.abs() + 1e-9)).real,
        )
        return self.layer(torch.stack(features, 1)).transpose(1, 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make", [lambda: Awkward(QAM, CHANNEL), lambda: mlg.models.MLPDetector(QAM, CHANNEL.faded(), 8)]
)
def test_zeros_whole_numbers_and_large_values_give_torchs_llrs(tmp_path, make):
    import onnxruntime

    torch.manual_seed(0)
    mlg.models.export(detector := make(), tmp_path / "detector.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "detector.onnx")
    levels = torch.tensor([0, 1, -1, 2, -3, 127, -128, 32767, -1e9])
    grid = torch.cartesian_prod(levels, levels)
    given = {"y": grid[None].expand(3, -1, -1).contiguous()}
    given["h"] = torch.tensor([[0.0, 0], [-1, 0], [0, 2]])[:, None].expand(3, len(grid), 2).clone()
    given = {x.name: given[x.name] for x in session.get_inputs()}
    (found,) = session.run(["llr"], {name: x.numpy() for name, x in given.items()})
    expected = detector.llr(*map(torch.view_as_complex, given.values())).detach()
    assert expected.isfinite().all()
    np.testing.assert_allclose(found, expected, atol=1e-3, rtol=1e-4)


class Unguarded(Plain):
    def logits(self, y, h=None):
        return super().logits(y / y.abs())


class WrongAt(Plain):
    """Its graph differs from it only where ``where`` holds."""

    where = None

    def logits(self, y, h=None):
        learned = self.layer(torch.stack([y.real, y.imag], 1)).transpose(1, 2)
        return learned * (1 + torch.compiler.is_compiling() * self.where(y))[..., None]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("where", "cause"),
    [
        (lambda y: (y.imag == 0) & (y.real < 0), "on the axes, ONNX gives other"),
        (lambda y: y.abs() > 1e8, r"on values near 2e\+09, ONNX gives other"),
        (None, "on y = 0, its LLRs are NaN"),
    ],
)
def test_the_exports_own_check_tries_special_values(tmp_path, where, cause):
    kind = type("Wrong", (WrongAt,), {"where": staticmethod(where)}) if where else Unguarded
    with pytest.raises(InputError, match=cause):
        mlg.models.export(kind(QAM, CHANNEL), tmp_path / "detector.onnx")
    assert not list(tmp_path.iterdir())


def test_an_old_package_is_named_before_training(refusal, monkeypatch):
    exporting = sys.modules[mlg.models.export.__module__]
    declared = (Path(__file__).parents[2] / "pyproject.toml").read_text()
    assert all(f'"{name}>={oldest}"' in declared for name, oldest in exporting.OLDEST.items())
    monkeypatch.setattr(exporting, "version", lambda name: "2.6.0+cpu" if name == "torch" else "99")
    monkeypatch.setattr(mlg.models, "train", None)
    assert "export needs torch 2.13 or later" in refusal("experiment=train", "export=true")
