"""The 5G NR LDPC code: Sionna's graph, rate matching and interleaver, and a compiled decoder."""

import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import torch

from mlg import limits
from mlg.arrays import Array
from mlg.kernels import ldpc
from mlg.kernels.runtime import spread
from mlg.limits import InputError

K, N = 512, 1024
ITERATIONS = 12  # layered ones, which match about 20 of the flooding schedule
_K_RANGE, _MOST_N = (12, 8448), 26_112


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


def ldpc_code(k: int, n: int, bits_per_symbol: int) -> LDPCCode:
    return _built(
        limits.integer("k", k, *_K_RANGE), limits.integer("n", n, 13, _MOST_N), bits_per_symbol
    )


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


def _encoder(k: int, n: int) -> Any:
    try:
        with torch.random.fork_rng(devices=[]):  # importing Sionna reseeds torch
            from sionna.phy.fec.ldpc import LDPC5GEncoder
    except ImportError:
        raise InputError(
            "coded links need Sionna; run pip install '.[coded]' in mlg's folder"
        ) from None
    try:
        with warnings.catch_warnings(action="ignore"):
            return LDPC5GEncoder(k, n, device="cpu")
    except ValueError:
        raise InputError(
            f"the 5G code has no k={k} with n={n}; keep k/n from 1/5 (1/3 for k above 3840) to 0.95"
        ) from None
