"""The 5G NR LDPC code: Sionna's graph, rate matching and interleaver, and a compiled decoder."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import torch

from mlg import devices, limits, workers
from mlg.arrays import Array
from mlg.kernels import ldpc
from mlg.kernels.runtime import spread
from mlg.limits import InputError

K, N = 512, 1024
ITERATIONS = 12  # layered ones, which match about 24 of the flooding schedule
MOST_ITERATIONS = 1000
K_RANGE, _MOST_N = (12, 8448), 26_112


@dataclass(frozen=True, eq=False)
class LDPCCode:
    """k information bits in ``symbols`` symbols. Padding fills the last one, and is discarded.

    The other fields are those of ``kernels.ldpc.decode``.
    """

    k: int
    symbols: int
    edges: Array
    variables: Array
    carried: Array
    count: int

    def decode(
        self, llr: Array, scrambler: Array, scale: float = 1.0, iterations: int = ITERATIONS
    ) -> Array:
        """From ``[blocks, bits sent]`` to int8 ``[blocks, k]``, with −1 for an undecided bit."""
        out = np.empty((len(llr), self.k), np.int8)
        graph = self.edges, self.variables, self.carried, self.count
        # One share a thread, since lanes idle while the last blocks of a share finish.
        shares = min(torch.get_num_threads(), -(-len(llr) // ldpc.LANES))

        def share(start: int, stop: int) -> None:
            part = slice(start * len(llr) // shares, stop * len(llr) // shares)
            ldpc.decode(*graph, llr[part], scrambler[part], scale, iterations, out[part])

        spread(share, shares, ldpc.LANES * len(self.variables))
        return out

    def with_bit_order(self, order: Sequence[int]) -> "LDPCCode":
        """The interleaver's first bit of each symbol is the label's bit ``order[0]``, and so on."""
        by_label = self.carried.reshape(self.symbols, -1)[:, np.argsort(order)]
        return replace(self, carried=by_label.ravel())

    def decodes(self, iterations: int) -> bool:
        """Whether a block that arrives unharmed is decoded: some bits are never sent."""
        sure = np.full((1, len(self.carried)), -1e3, np.float32)
        return not self.decode(sure, np.zeros(sure.shape, np.uint8), 1.0, iterations).any()


def ldpc_code(k: int, n: int, bits_per_symbol: int, iterations: int = ITERATIONS) -> LDPCCode:
    k, n = limits.integer("k", k, *K_RANGE), limits.integer("n", n, 13, _MOST_N)
    code = _built(k, n, bits_per_symbol)
    if not code.decodes(iterations):
        fix = "raise iterations or n" if code.decodes(MOST_ITERATIONS) else "raise n"
        raise InputError(
            f"the 5G code with k={k} and n={n} cannot decode even without noise, as it does not "
            f"recover its punctured bits in {iterations} iterations; {fix}"
        )
    return code


@lru_cache(8)
def _built(k: int, n: int, bits_per_symbol: int) -> LDPCCode:
    encoder = _encoder(k, n)
    # The filler bits are known zeros, so they leave the graph. The first 2z bits are not sent.
    matrix = encoder.pcm.tocsc()[:, np.r_[:k, encoder.k_ldpc : encoder.n_ldpc]].tocsr()
    count = 2 * encoder.z + n
    if count > matrix.shape[1]:
        raise InputError(f"with k={k} the 5G code has at most n={matrix.shape[1] - 2 * encoder.z}")
    # A check whose own parity bit is not sent says nothing. The first four layers share theirs.
    checks = max(count - k, 4 * encoder.z)
    matrix = matrix[:checks, : k + checks]
    matrix.eliminate_zeros()
    symbols = -(-n // bits_per_symbol)
    place = np.asarray(encoder.generate_out_int(symbols * bits_per_symbol, bits_per_symbol)[0])
    carried = np.where(place < n, 2 * encoder.z + place, k + checks)
    edges, variables = matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32)
    return LDPCCode(k, symbols, edges, variables, carried.astype(np.uint32), k + checks)


@contextmanager
def _importing_sionna() -> Iterator[None]:
    """Its import starts CUDA, and reseeds every generator of torch.

    The command keeps CUDA from it, since workers could not use a GPU afterwards. A user's own
    program may go on to use Sionna on a GPU, so there only the generators are restored.
    """
    hide = workers.may_fork() or "sionna.phy" in sys.modules
    with (
        devices.cuda_hidden() if hide else nullcontext(),
        torch.random.fork_rng(devices.all_gpus(), device_type="cuda"),
    ):
        yield


def _encoder(k: int, n: int) -> Any:
    try:
        with _importing_sionna():
            from sionna.phy.fec.ldpc import LDPC5GEncoder
    except ImportError:
        raise InputError(
            "coded links need Sionna; run pip install '.[coded]' in mlg's folder"
        ) from None
    try:
        with warnings.catch_warnings(action="ignore"):
            return LDPC5GEncoder(k, n, device="cpu")
    except ValueError:
        raise InputError(f"the 5G code has no k={k} with n={n}; keep k/n {_rates(k)}") from None


def _rates(k: int) -> str:
    """TS 38.212 takes base graph 2 up to k = 3824 or a rate of 1/4, and it holds 3840 bits."""
    if k <= 3824:
        return "from 1/5 to 0.95"
    return "from 1/5 to 1/4, or " * (k <= 3840) + "from 1/3 to 0.95"
