"""A detector's LLRs as an ONNX graph, which runs without mlg or torch."""

import copy
import io
import logging
import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from importlib.util import find_spec

import numpy as np
import torch
from torch import Tensor, nn

from mlg.cancellers.base import CancellingDetector
from mlg.constellations.labelling import has_bits
from mlg.detectors import calling
from mlg.detectors.base import Detector
from mlg.files.storage import atomic
from mlg.limits import InputError

from .real_graph import RealGraph
from .sequence import SequenceDetector

_PACKAGES = ("onnx", "onnxscript", "onnxruntime")
_TRACED_SHAPE, _CHECKED_SHAPES = (3, 70), ((1, 1), (1, 333), (7, 2), (4, 129))
_TOLERANCE, _ROUNDING = 1e-3, 1e-5  # the second is relative, for LLRs in the hundreds


def export(detector: Detector, path: str | os.PathLike[str]) -> None:
    """Write ONNX, from ``"y"``, float32 ``[rows, time, 2]``, to ``"llr"``, ``[rows, time, bits]``.

    The last axis of y holds its real and imaginary parts. Rows and time may have any size. A
    detector that believes in fading also takes ``"h"``, like y. The SNR is that of its channel.
    The graph is checked against the detector in ONNX Runtime, and only then written.
    """
    require_exportable(detector)
    import onnxruntime

    graph, name = _Graph(detector).eval(), type(detector).__name__
    names = ["y", "h"] if calling.needs_gains(detector) else ["y"]
    try:
        with torch.no_grad(), _quiet():
            example = _inputs(detector, _TRACED_SHAPE)
            sizes = [dict.fromkeys((0, 1), torch.export.Dim.DYNAMIC) for _ in names]
            traced = torch.export.export(graph, example, dynamic_shapes=sizes).module()
            real = torch.export.export(RealGraph(traced), example, dynamic_shapes=[tuple(sizes)])
            program = torch.onnx.export(
                real, input_names=names, output_names=["llr"], verbose=False
            )
        assert program is not None
        for value in (*program.model.graph.inputs, *program.model.graph.outputs):
            assert value.shape is not None
            value.shape = type(value.shape)(["rows", "time", value.shape[2]])
        for node in program.model.graph.all_nodes():
            node.metadata_props.clear()  # stack traces, with the paths of this machine
        content = program.model_proto.SerializeToString()
        options = onnxruntime.SessionOptions()
        options.log_severity_level = 4  # its errors are raised as well
        session = onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
        checks = [_inputs(detector, shape) for shape in _CHECKED_SHAPES]
        found = [
            session.run(["llr"], dict(zip(names, map(np.asarray, x), strict=True))) for x in checks
        ]
    except Exception as error:  # torch and the runtime each have many
        raise InputError(f"{name} cannot be exported: {_cause(error)}") from None
    for given, (llr,) in zip(checks, found, strict=True):
        with torch.no_grad():
            expected = graph(*given).numpy()
        if llr.shape != expected.shape or not np.allclose(llr, expected, _ROUNDING, _TOLERANCE):
            raise InputError(
                f"{name} cannot be exported: on {list(given[0].shape)}, ONNX gives other LLRs than "
                "torch; keep its logits to deterministic torch operations"
            )
    with atomic(path) as draft:
        draft.write_bytes(content)


def require_exportable(detector: Detector) -> None:
    """Refuse what can be known to fail before any training or tracing."""
    if not all(map(find_spec, _PACKAGES)):
        raise InputError("export needs the extra onnx; run pip install '.[onnx]' in mlg's folder")
    if not isinstance(detector, Detector):
        raise InputError(f"export takes a detector and then a path, not {type(detector).__name__}")
    name = type(detector).__name__
    if isinstance(detector, CancellingDetector):
        raise InputError(f"{name} cannot be exported: the cancellers' loop runs compiled code")
    if isinstance(detector, SequenceDetector):
        raise InputError(f"{name} cannot be exported: rounding changes which tone it picks")
    if calling.block(detector) > 1:
        raise InputError(f"{name} cannot be exported: it takes only whole OFDM symbols")
    if not has_bits(detector.constellation.order):
        raise InputError(f"{name} cannot be exported: LLRs need an order that is a power of two")


class _Graph(nn.Module):
    def __init__(self, detector: Detector) -> None:
        super().__init__()
        self.detector = copy.deepcopy(detector).to("cpu", torch.float32)

    def forward(self, y: Tensor, h: Tensor | None = None) -> Tensor:
        arrived = [torch.view_as_complex(x) for x in (y, h) if x is not None]
        return self.detector.llr(*arrived).float()


def _inputs(detector: Detector, shape: tuple[int, int]) -> tuple[Tensor, ...]:
    """Like what it believes in. A belief that came from a file may be unable to draw."""
    channel, generator = detector.channel, torch.Generator().manual_seed(sum(shape))
    points = detector.constellation.points.detach().to("cpu", torch.complex64)
    sent = channel.gain * points[torch.randint(len(points), shape, generator=generator)]
    noise, h = torch.randn(2, *shape, dtype=torch.complex64, generator=generator)
    noise *= math.sqrt(1 + channel.interference_power)
    arrived = (h * sent + noise, h) if calling.needs_gains(detector) else (sent + noise,)
    return tuple(torch.view_as_real(x).clone() for x in arrived)


def _cause(error: BaseException) -> str:
    while error.__cause__:
        error = error.__cause__
    return " ".join(str(error).split())[:240]


@contextmanager
def _quiet() -> Iterator[None]:
    """The exporter reports on packages that are not needed, and prints each graph that fails."""
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            redirect_stdout(io.StringIO()),
            redirect_stderr(io.StringIO()),
        ):
            yield
    finally:
        logging.disable(before)
