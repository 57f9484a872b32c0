"""A detector's LLRs as an ONNX graph, which runs without mlg or torch."""

import copy
import io
import logging
import math
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from mlg.constellations.labelling import has_bits
from mlg.detectors import calling
from mlg.detectors.base import Detector
from mlg.detectors.cancelling.detector import CancellingDetector
from mlg.files.storage import atomic
from mlg.nr.receiver.loop import Receiver
from mlg.validation import InputError

from ..detectors.sequence import SequenceDetector
from .real_graph import RealGraph

# The oldest releases on which the tests have passed. ``pyproject.toml`` declares the same.
OLDEST = {"torch": "2.13", "onnx": "1.24", "onnxscript": "0.7.2", "onnxruntime": "1.32"}
_LARGE = (3e4, 2e9, 1e18)  # the ranges of 16 and 32 bits, and the most whose square is finite
_TRACED_SHAPE, _CHECKED_SHAPES = (3, 70), ((1, 1), (1, 333), (7, 2), (4, 129))
_TOLERANCE, _ROUNDING = 1e-3, 1e-5  # the second is relative, for LLRs in the hundreds


def export(detector: Detector, path: str | os.PathLike[str]) -> None:
    """Write the detector's LLRs as an ONNX graph.

    The input ``"y"`` is float32 ``[rows, time, 2]``, whose last axis holds the real and imaginary
    parts. The output ``"llr"`` is ``[rows, time, bits]``. Rows and time may have any size. A
    detector that assumes fading also takes ``"h"``, in the shape of y. The SNR is that of the
    detector's channel.

    The file is written only after ONNX Runtime has given the same LLRs as the detector. That check
    includes zeros, samples on the axes, whole numbers and very large values.
    """
    require_exportable(detector)
    import onnxruntime

    graph = _Graph(detector).eval()
    name = type(detector).__name__
    names = ["y", "h"] if calling.needs_gains(detector) else ["y"]
    try:
        with torch.no_grad(), _quiet():
            example = _inputs(detector, _TRACED_SHAPE)
            sizes = [dict.fromkeys((0, 1), torch.export.Dim.DYNAMIC) for _ in names]
            traced = torch.export.export(graph, example, dynamic_shapes=sizes).module()
            real = torch.export.export(RealGraph(traced), example, dynamic_shapes=[tuple(sizes)])
            # The optimiser would delete the addition of a small constant, as in 1/(|h|² + 1e-12).
            program = torch.onnx.export(
                real, input_names=names, output_names=["llr"], verbose=False, optimize=False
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
    except Exception as error:  # torch and the runtime each have many
        raise InputError(f"{name} cannot be exported: {_cause(error)}") from None
    for check in _checks(detector):
        if fault := _fault(graph, session, names, check):
            raise InputError(f"{name} cannot be exported: on {check.name}, {fault}")
    with atomic(path) as draft:
        draft.write_bytes(content)


def require_exportable(detector: Detector) -> None:
    """Refuse what can be known to fail before any training or tracing."""
    if not all(map(find_spec, OLDEST)):
        raise InputError("export needs the extra onnx; run pip install '.[onnx]' in mlg's folder")
    for package, oldest in OLDEST.items():
        # Under another distribution's name, as onnxruntime-gpu is, its version is not checked.
        with suppress(PackageNotFoundError):
            if _release(installed := version(package)) < _release(oldest):
                raise InputError(
                    f"export needs {package} {oldest} or later, not {installed}; "
                    f"run pip install '{package}>={oldest}'"
                )
    if isinstance(detector, Receiver):
        raise InputError("a receiver of the uplink cannot be exported; keep it with save")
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


class _Check(NamedTuple):
    """Where ``may_overflow``, single precision itself may be too narrow for the detector."""

    name: str
    inputs: tuple[Tensor, ...]
    may_overflow: bool = False


def _checks(detector: Detector) -> Iterator[_Check]:
    """Other shapes, and the values at which graphs differ from torch: those that ADCs give."""
    for shape in _CHECKED_SHAPES:
        yield _Check(f"samples of shape {list(shape)}", _inputs(detector, shape))
    y, *h = _inputs(detector, _CHECKED_SHAPES[-1])
    on_axes = torch.eye(2)[torch.arange(y.shape[1]) % 2]
    yield _Check("y = 0", (torch.zeros_like(y), *h))
    yield _Check("the axes", (y.where(on_axes > 0, 0), *h))
    yield _Check("whole numbers", tuple(x.round() + 0 for x in (y, *h)))  # + 0 leaves no −0
    if h:
        yield _Check("h = 0", (y, torch.zeros_like(y)))
        yield _Check("y = h = 0", (torch.zeros_like(y), torch.zeros_like(y)))
    for size in _LARGE:
        yield _Check(f"values near {size:g}", (y / y.abs().max() * size, *h), may_overflow=True)


@torch.no_grad()
def _fault(graph: _Graph, session: Any, names: list[str], check: _Check) -> str | None:
    arrived = [torch.view_as_complex(x) for x in check.inputs]
    try:
        expected = graph(*check.inputs).numpy()
        logits = graph.detector.logits(*arrived)
    except InputError:  # its logits are NaN
        expected = np.array(np.nan)
        logits = torch.zeros(1)
    if np.isnan(expected).all() or (np.isnan(expected).any() and not check.may_overflow):
        fix = "its LLRs are NaN in torch too; guard its divisions and logarithms"
        return None if check.may_overflow else fix
    try:
        (llr,) = session.run(["llr"], dict(zip(names, map(np.asarray, check.inputs), strict=True)))
    except Exception as error:  # the runtime has many
        return f"ONNX Runtime fails: {_cause(error)}"
    # An LLR is a difference of logits, and so has their rounding error.
    size = logits.abs().nan_to_num(posinf=0).amax(-1, keepdim=True).float().numpy()
    close = (
        llr.shape == expected.shape
        and np.isclose(
            llr, expected, _ROUNDING, _TOLERANCE + _ROUNDING * size, equal_nan=True
        ).all()
    )
    fix = "ONNX gives other LLRs than torch; keep its logits to deterministic torch operations"
    return None if close else fix


def _inputs(detector: Detector, shape: tuple[int, int]) -> tuple[Tensor, ...]:
    """Like those of its assumed channel, which may have come from a file and be unable to draw."""
    channel = detector.channel
    generator = torch.Generator().manual_seed(sum(shape))
    points = detector.constellation.points.detach().to("cpu", torch.complex64)
    sent = channel.gain * points[torch.randint(len(points), shape, generator=generator)]
    noise, h = torch.randn(2, *shape, dtype=torch.complex64, generator=generator)
    noise *= math.sqrt(1 + channel.interference_power)
    arrived = (h * sent + noise, h) if calling.needs_gains(detector) else (sent + noise,)
    return tuple(torch.view_as_real(x).clone() for x in arrived)


def _release(text: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", text)[:3]))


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
