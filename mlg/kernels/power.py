"""The compiled twin of ``arrays.power``. Torch is slow on the strided parts of complex numbers."""

import numpy as np

from mlg.kernels.runtime import kernel


@kernel
def squared_magnitudes(z: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(z)):
        out[n] = z[n].real * z[n].real + z[n].imag * z[n].imag
