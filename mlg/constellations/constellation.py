"""A set of points with their bit labels."""

import math
import os
import warnings
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from mlg import validation
from mlg.arrays import Floats, as_tensor, not_finite, require_finite, to_numpy
from mlg.constellations import files, geometry, labelling
from mlg.files.names import listed
from mlg.tracing import transforming, violated
from mlg.validation import InputError


class Constellation(nn.Module):
    """M equally likely points at unit mean energy. Calling it maps symbols to points.

    Args:
        points: complex ``[M]`` or real ``[M, 2]``, at any scale. Gradients flow back to a tensor
            that requires them, and a real ``[M, 2]`` ``nn.Parameter`` becomes a parameter. Points
            may coincide; a detector then decides for the one with the lowest index.
        labels: ``[M]``, the label of each point: a permutation of 0 … M−1, whose binary digits
            are the point's bits. The default counts up.

    Examples:
        >>> qpsk = Constellation([2, 2j, -2, -2j], labels=[0, 1, 3, 2])
        >>> qpsk([1, 2]).tolist()
        [1j, (-1+0j)]
        >>> qpsk.bits[2].tolist()
        [1, 1]
    """

    coordinates: Tensor
    labels: Tensor
    name = "custom"  # in rows of results
    _normalised: tuple[bytes, Floats] | None = None

    def __init__(self, points: Any, labels: Any = None) -> None:
        super().__init__()
        # Real storage: Module.to(dtype) mangles complex tensors.
        coordinates = _coordinates(as_tensor("points", points))
        if isinstance(coordinates, nn.Parameter):
            self.coordinates = coordinates
        else:
            self.register_buffer("coordinates", coordinates)
        self.register_buffer("labels", _labels(labels, self.order).to(coordinates.device))

    @property
    def order(self) -> int:
        return len(self.coordinates)

    @property
    def capacity(self) -> float:
        """log₂M, the most bits that a symbol can carry."""
        return math.log2(self.order)

    @property
    def points(self) -> Tensor:
        """Complex ``[M]`` at unit mean energy, in the order given."""
        # Dividing by the peak first keeps the squares from overflowing or vanishing.
        scaled = self.coordinates / self.coordinates.detach().abs().max()
        scaled = scaled * (2 * scaled.square().mean()).rsqrt()
        return torch.complex(scaled[:, 0], scaled[:, 1])

    @property
    def bits(self) -> Tensor:
        """int64 ``[M, log2 M]``: each point's label, most significant bit first."""
        if not labelling.has_bits(self.order):
            raise InputError(f"bits need an order that is a power of two, not {self.order}")
        shifts = torch.arange(self.order.bit_length() - 2, -1, -1, device=self.labels.device)
        return self.labels[:, None] // 2**shifts % 2  # ONNX export fails on >>

    def forward(self, symbols: Any) -> Tensor:
        """Map indices into ``points``, integer ``[...]``, to complex ``[...]``."""
        index = as_tensor("symbols", symbols).to(self.coordinates.device)
        whole = not (index.is_floating_point() or index.is_complex())
        index = index.long() if whole else index
        if index.numel() and (not whole or violated((index >= 0) & (index < self.order))):
            raise InputError(f"symbols must be integers from 0 to {self.order - 1}")
        return self.points[index.long()]

    def map_bits(self, bits: Any) -> Tensor:
        """Map bits ``[..., log2 M]``, most significant first, to the points that carry them.

        It is the inverse of hard LLRs. Calling the constellation takes indices, not labels.

        Examples:
            >>> qpsk = Constellation([2, 2j, -2, -2j], labels=[0, 1, 3, 2])
            >>> qpsk.map_bits([[1, 1], [0, 1]]).tolist()
            [(-1+0j), 1j]
        """
        given, width = as_tensor("bits", bits).to(self.labels.device), self.bits.shape[1]
        if given.shape[-1:] != (width,):
            raise InputError(f"bits must be [..., {width}], not {list(given.shape)}; reshape them")
        if violated((given == 0) | (given == 1)):
            raise InputError("bits must be 0 or 1")
        shifts = torch.arange(width - 1, -1, -1, device=given.device)
        return self.points[self.labels.argsort()[((given == 1).long() << shifts).sum(-1)]]

    def scaled(self, gain: float, turn: complex = 1) -> Floats:
        """gain·points/turn as ``[2, M]``, the layout of the kernels."""
        # Every compiled call asks for this, and comparing is quicker than normalising.
        given = to_numpy(self.coordinates).tobytes()
        overridden = type(self).points is not Constellation.points
        if self._normalised is None or self._normalised[0] != given or overridden:
            points = to_numpy(self.points).astype(np.complex128)
            if not np.isfinite(points).all():
                raise not_finite("points")
            self._normalised = given, np.stack([points.real, points.imag])
        back = np.array([[turn.real, turn.imag], [-turn.imag, turn.real]])
        return gain * (self._normalised[1] if turn == 1 else back @ self._normalised[1])

    def extra_repr(self) -> str:
        return f"order={self.order}"

    def _named(self, name: str) -> Self:
        self.name = name
        return self

    @classmethod
    def psk(cls, order: int) -> Self:
        """Phase-shift keying, anticlockwise from 1 + 0j."""
        order = validation.order(order)
        return cls(geometry.psk(order), labelling.gray(order))._named("psk")

    @classmethod
    def pam(cls, order: int) -> Self:
        """Evenly spaced points on the real axis."""
        order = validation.order(order)
        return cls(geometry.pam(order), labelling.gray(order))._named("pam")

    @classmethod
    def qam(cls, order: int) -> Self:
        """Square QAM; 4 × 2 for order 8, and a cross for 32, 128, 512 and 2048."""
        order = validation.order(order)
        labels = labelling.gray_grid(*geometry.qam_sides(order))
        return cls(geometry.qam(order), labels)._named("qam")

    @classmethod
    def apsk(cls, order: int) -> Self:
        """Rings of 4, 12, 20, … points. Orders 16 and 32 have the DVB-S2 rate-3/4 radii."""
        points = geometry.apsk(validation.order(order))
        return cls(points, labelling.quasi_gray(points))._named("apsk")

    @classmethod
    def hexagonal(cls, order: int) -> Self:
        """A compact, centred patch of the hexagonal lattice."""
        points = geometry.hexagonal(validation.order(order))
        return cls(points, labelling.quasi_gray(points))._named("hexagonal")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read CSV or text, JSON, ``.npy`` or ``.mat``.

        It warns of whatever it ignored or had to guess, and if the points were rescaled.
        """
        try:
            points, labels, notes = files.read(path)
            loaded = cls(points, labels)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        first = geometry.first_alike(to_numpy(loaded.coordinates))
        if len(repeats := np.flatnonzero(first != np.arange(loaded.order))):
            pairs = listed(f"{first[k]} and {k}" for k in repeats)
            notes.append(f"points {pairs} coincide; a tie goes to the lowest index")
        if abs((energy := float(2 * loaded.coordinates.square().mean())) - 1) > 1e-6:
            notes.append(f"rescaled from mean energy {energy:.7g} to 1")
        for note in notes:
            warnings.warn(f"{path}: {note}", stacklevel=2)
        return loaded._named(Path(path).stem)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the points and labels, in the format that the suffix names."""
        files.write(path, to_numpy(self.points), to_numpy(self.labels))


def _coordinates(points: Tensor) -> Tensor:
    """Check the points and return them as real ``[M, 2]``."""
    if points.ndim == 1:
        complex_points = points if points.is_complex() else points.to(torch.complex128)
        points = torch.view_as_real(complex_points.resolve_conj())
    if points.is_complex() or points.ndim != 2 or points.shape[1] != 2:
        raise InputError(f"points must be complex [M] or real [M, 2], got {list(points.shape)}")
    validation.integer("the number of points", len(points), *validation.ORDER_RANGE)
    require_finite("points", points)
    if violated(points.any()):
        raise InputError("the points are all zero; at least one needs some energy")
    if points.requires_grad or transforming():
        return points
    # Points that differ by rounding alone become equal, or rounding would decide between them.
    values = to_numpy(points.double())
    first = geometry.first_alike(np.round(values / abs(values).max(), 12))
    return points.double()[torch.from_numpy(first)]


def _labels(labels: Any, order: int) -> Tensor:
    if labels is None:
        return torch.arange(order)
    given = as_tensor("labels", labels)
    listed = not given.is_complex() and given.shape == (order,)
    if not listed or violated(given.double().sort().values.cpu() == torch.arange(order)):
        raise InputError(f"labels must hold each of 0 … {order - 1} once, one for each point")
    return given.to(torch.int64, copy=True)
