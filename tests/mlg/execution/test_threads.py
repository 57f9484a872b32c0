import runpy

import pytest
import torch

import mlg
from mlg.kernels.runtime import kernel

CHANNEL = mlg.NakagamiChannel(20, 15, 2)
POINTS = mlg.Constellation.apsk(16)


def draws():
    return CHANNEL(POINTS.points.repeat(20_000), generator=torch.Generator().manual_seed(0))


JOBS = {
    "draws": lambda detector: draws().tolist(),
    "decisions": lambda detector: detector(draws()).tolist(),
    "llrs": lambda detector: detector.llr(draws()[:50_000]).tolist(),
    "quadrature": lambda detector: mlg.sep(detector, CHANNEL),
    "design": lambda detector: mlg.design_de(4, CHANNEL, type(detector), seed=0, effort=0.1).sep,
    "monte_carlo": lambda detector: mlg.simulate(detector, CHANNEL, seed=0, target_errors=10**5),
}


@pytest.mark.slow
@pytest.mark.parametrize("job", JOBS)
def test_results_do_not_depend_on_the_number_of_threads(job):
    before, results = torch.get_num_threads(), []
    try:
        for threads in (1, 3):
            torch.set_num_threads(threads)
            results.append(JOBS[job](mlg.MLGDetector(POINTS, CHANNEL)))
    finally:
        torch.set_num_threads(before)
    same = results[0] == results[1]  # kept out of the assertion, whose diff would take minutes
    assert same


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_kernel_whose_cache_is_cut_short_compiles_again(tmp_path, suffix, kept):
    (module := tmp_path / "own.py").write_text("def twice(x):\n    return 2 * x\n")

    def fresh():
        return kernel(runpy.run_path(module, run_name="numpy")["twice"])

    assert fresh()(2) == 4
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    assert fresh()(3) == 6
    assert (mended := fresh())(4) == 8
    assert mended.stats.cache_hits
