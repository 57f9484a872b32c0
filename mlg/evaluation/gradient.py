"""The SEP as a differentiable function of the points and of the detector's parameters.

Its derivative is an integral along the decision boundaries. Where region a meets region b, the
probability of a correct decision gains fₐ − f_b as the boundary advances into b, and loses fₐ as
point a itself advances. The first term vanishes only for a matched detector.
"""

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import Array, Complexes, Floats, Integers
from mlg.channels.base import Channel
from mlg.detectors.base import Detector
from mlg.detectors.calling import evaluating
from mlg.evaluation.adaptive import TOLERANCE, in_chunks, integrate, mesh_for
from mlg.evaluation.error_rates import sep
from mlg.evaluation.scanning import Scanner
from mlg.kernels.density import evaluate
from mlg.tracing import transforming
from mlg.validation import InputError

_BLOCK = 2**17  # scores in one autograd graph


def differentiable_sep(detector: Detector, channel: Channel, *, tol: float = TOLERANCE) -> Tensor:
    """Return ``sep`` as a scalar tensor, which has a gradient in the points and any parameters.

    Examples:
        >>> import mlg
        >>> points = torch.tensor([[1.0, 0], [0, 1], [-1, 0]], requires_grad=True)
        >>> channel = mlg.NakagamiChannel(snr_db=10, inr_db=5, m=2)
        >>> detector = mlg.MLGDetector(mlg.Constellation(points), channel)
        >>> differentiable_sep(detector, channel).backward()
        >>> bool(points.grad[1, 1] < 0)  # the crowded point should move outwards
        True
    """
    if transforming():
        raise InputError("differentiable_sep cannot be traced or transformed; use backward()")
    estimate = sep(detector, channel, tol=tol)
    device = detector.constellation.coordinates.device
    value = torch.tensor(estimate.value, dtype=torch.float64, device=device)
    inputs = [x for x in (*detector.parameters(), *detector.buffers()) if x.requires_grad]
    if not inputs or not torch.is_grad_enabled():
        return value
    slopes = [torch.zeros_like(x) for x in inputs]
    boundaries = _Boundaries(detector, channel, tol)
    size = _BLOCK // detector.constellation.order
    with evaluating(detector):
        for chunk in in_chunks(integrate(boundaries.mesh, boundaries.measure, tol)[1]):
            for scanner in boundaries.scanners:
                _, quartered, *found = boundaries.crossings(scanner, chunk)
                blocks = (torch.from_numpy(x[quartered]).to(device).split(size) for x in found)
                for y, sides, flux in zip(*blocks, strict=True):
                    change = _first_order(scanner, channel, y, sides, flux)
                    steps = torch.autograd.grad(change, inputs, materialize_grads=True)
                    slopes = [old + new for old, new in zip(slopes, steps, strict=True)]
    for x, slope in zip(inputs, slopes, strict=True):
        value = value + ((x - x.detach()) * slope).sum()
    return value


class _Boundaries:
    """Integrals along the boundaries, taken where rows and columns cross them."""

    def __init__(self, detector: Detector, channel: Channel, tol: float) -> None:
        self.mesh = mesh_for(detector.constellation, channel, detector)
        self.scanners = [Scanner(detector, tol, self.mesh.turn, way) for way in (False, True)]

    def crossings(
        self, scanner: Scanner, cells: Floats
    ) -> tuple[Integers, Array, Complexes, Integers, Floats]:
        """Cell, rule and place of each crossing; both sides' decisions and weighted densities."""
        rows, cuts = scanner.scan(cells)
        at = np.flatnonzero(cuts.line[1:] == cuts.line[:-1]) + 1
        line = cuts.line[at]
        y = rows.origin[line] + cuts.start[at] * rows.span[line]
        sides = np.stack([cuts.decision[at - 1], cuts.decision[at]], axis=1)
        residuals = y[:, None] - (self.mesh.points[0] + 1j * self.mesh.points[1])[sides]
        density = np.exp(evaluate(self.mesh.compiled, residuals.ravel())).reshape(-1, 2)
        flux = density * rows.weight[line, None] / self.mesh.order
        return rows.cell[line], rows.quartered[line], y, sides, flux

    def measure(self, cells: Floats) -> tuple[Floats, Floats]:
        """A proxy for the gradient that, like it, jumps where three regions meet."""
        sums = np.zeros(2 * len(cells))
        for scanner in self.scanners:
            cell, quartered, _, sides, flux = self.crossings(scanner, cells)
            marked = flux.sum(axis=1) * (1 + np.sin(2.4 * sides + [0, 1]).prod(axis=1))
            sums += np.bincount(cell + len(cells) * quartered, marked, len(sums))
        whole, fine = sums.reshape(2, len(cells), 1)
        return fine, abs(fine - whole)


def _first_order(
    scanner: Scanner, channel: Channel, y: Tensor, sides: Tensor, flux: Tensor
) -> Tensor:
    """A scalar whose gradient is these crossings' share of the SEP's."""
    detector, vertical, y = scanner.detector, scanner.transposed, y.detach().requires_grad_()
    scores = detector.logits(y * scanner.turn).gather(1, sides)
    lead = scores[:, 0] - scores[:, 1]
    (normal,) = torch.autograd.grad(lead.sum(), y, retain_graph=True)
    centres = channel.gain / scanner.turn * detector.constellation.points[sides]
    along, shift = (normal.imag, centres.imag) if vertical else (normal.real, centres.real)
    # Rows and columns each see the part of the boundary's advance that lies along them.
    advance = lead * along.abs() / normal.abs().square().clamp(min=1e-200)
    return (flux[:, 0] * (shift[:, 0] - advance) - flux[:, 1] * (shift[:, 1] - advance)).sum()
