import subprocess
import sys

import numpy as np
import pytest
import torch
from torch import nn

import mlg
from mlg.limits import InputError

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


def test_onnx_runtime_alone_gives_the_llrs(tmp_path):
    torch.manual_seed(0)
    detectors = {
        "mlp": mlg.models.MLPDetector(QAM, CHANNEL.faded(), width=16),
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


def test_the_command_exports_or_names_the_extra(command, refusal, monkeypatch, tmp_path):
    words = ("experiment=train", "model=metric", "steps=2", "constellation.order=2", "export=true")
    command(*words)
    assert (tmp_path / "out/detector.onnx").stat().st_size > 10_000
    monkeypatch.setitem(sys.modules, "onnxscript", None)
    assert "pip install '.[onnx]'" in refusal(*words, folder="without")
    assert not (tmp_path / "without").exists()
