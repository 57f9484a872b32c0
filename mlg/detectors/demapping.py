"""From any detector's logits to its decisions and its LLRs, in torch."""

import functools
import inspect
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from mlg.arrays import as_tensor
from mlg.detectors import calling
from mlg.detectors.core import DetectorCore
from mlg.tracing import violated
from mlg.validation import InputError

_CERTAIN = 1e30  # stands for an infinite prior; twelve of them still add up in single precision


@torch.no_grad()
def decisions(detector: DetectorCore, y: Any, h: Any) -> Tensor:
    i, q = detector.constellation.coordinates.unbind(1)

    def decide(*part: Tensor) -> Tensor:
        best = calling.scores(detector, *part).argmax(-1, keepdim=True)
        # Coincident points tie, whatever rounding has made of their logits.
        return ((i == i[best]) & (q == q[best])).byte().argmax(-1)

    return calling.in_chunks(detector, decide, *calling.arrived(detector, y, h))


def llrs(detector: DetectorCore, y: Any, h: Any, prior: Any) -> Tensor:
    # [bit, value, M/2]: the symbols that carry each value of each bit.
    bits = detector.constellation.bits.T
    places = bits * bits.shape[1] + torch.arange(bits.shape[1], device=bits.device)
    carriers = places.argsort(1).unflatten(1, (2, -1))  # ONNX has no stable sort
    arrived = calling.arrived(detector, y, h)
    priors = () if prior is None else _checked(detector, prior, arrived[0]).unbind(-1)

    def ratios(*part: Tensor) -> Tensor:
        scores = calling.scores(detector, *part[: len(arrived)])[..., carriers]
        if priors:
            scores = scores + _from_other_bits(
                torch.stack(part[len(arrived) :], -1), bits, carriers
            )
        sums = scores.logsumexp(-1)
        return sums[..., 1] - sums[..., 0]

    return calling.in_chunks(detector, ratios, *arrived, *priors)


def add_prior_argument(kind: Any) -> None:
    """Let a user's ``llr`` take a prior, if it was written without one.

    The prior then changes its LLRs by as much as it changes those of its base class.
    """
    own = kind.llr
    if hasattr(own, "takes_prior") or "prior" in inspect.signature(own).parameters:
        return
    base = next(each for each in kind.__mro__[1:] if hasattr(each, "require_link")).llr

    @functools.wraps(own)
    def llr(self: DetectorCore, *given: Any, prior: Any = None, **named: Any) -> Any:
        plain = own(self, *given, **named)
        if prior is None:
            return plain
        samples = dict(zip("yh", given, strict=False)) | {k: named[k] for k in "yh" if k in named}
        arrived = calling.given(samples["y"], samples.get("h"))
        return plain + (base(self, *arrived, prior=prior) - base(self, *arrived))

    llr.takes_prior = True  # type: ignore[attr-defined]
    kind.llr = llr


def _from_other_bits(prior: Tensor, bits: Tensor, carriers: Tensor) -> Tensor:
    """``[..., bit, value, M/2]``: ln P of each symbol's other bits.

    A bit's own prior is left out, not subtracted afterwards, so that a large one costs no digits.
    """
    log_chances = logsigmoid(prior[..., None] * (2 * bits - 1))  # [..., bit, M]
    others = 1 - torch.eye(len(bits)).to(prior)
    own_row = torch.arange(len(bits), device=bits.device)[:, None, None]
    return (others @ log_chances)[..., own_row, carriers]


def _checked(detector: DetectorCore, prior: Any, y: Tensor) -> Tensor:
    if detector.has_memory:
        raise InputError(f"{type(detector).__name__} has memory, and takes no prior; leave it out")
    values, shape = as_tensor("prior", prior), [*y.shape, detector.constellation.bits.shape[1]]
    if values.is_complex() or violated(~values.isnan()):
        raise InputError("prior must hold real LLRs, ln P(1)/P(0); remove any NaN")
    try:
        if values.shape[-1:] == (shape[-1],):
            return values.to(y.real).clamp(-_CERTAIN, _CERTAIN).expand(shape)
    except RuntimeError:
        pass
    raise InputError(
        f"prior must have one LLR for each bit, as the result does: give it the shape {shape}, "
        f"not {list(values.shape)}"
    )
