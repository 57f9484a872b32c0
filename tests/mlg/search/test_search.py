import numpy as np
import pytest
import torch

import mlg
from mlg.search.constraints import closest, normalised
from mlg.search.posing import posed
from mlg.search.problem import as_array
from mlg.search.surrogate import Surrogate

CHANNEL = mlg.NakagamiChannel(20, 12, 2)
QUICK = {"effort": 0.05}


@pytest.fixture(params=["de", "autoencoder"])
def design(request):
    return mlg.design_de if request.param == "de" else mlg.models.design_autoencoder


@pytest.mark.parametrize("phase", ["nakagami", "gaussian"])
def test_soft_sep_kernel_matches_torch_and_tends_to_the_sep(kind, phase):
    problem = posed(5, [CHANNEL, mlg.NakagamiChannel(12, 8, 0.6, phase)], kind)
    points = normalised(np.random.default_rng(0).normal(size=(2, 5, 2)))
    leaf, surrogate = torch.tensor(points, requires_grad=True), Surrogate(problem)
    loss = surrogate.loss(leaf, heat=1.5)
    loss.sum().backward()
    value, slope = surrogate(points, heat=1.5)
    assert np.allclose(value, loss.detach(), rtol=1e-9)
    assert np.allclose(slope, leaf.grad, rtol=1e-7, atol=1e-10)
    exact = problem.score(points[0])
    assert Surrogate(problem, 8)(points[0])[0] == pytest.approx(exact, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("inr_db", "name"), [(5, "ml"), (12, "mlg")])
def test_order_4_is_near_the_best_known(design, reference, detectors, inr_db, name):
    (best,) = [
        row["sep"]
        for row in reference("best_designs")
        if (row["order"], row["inr_db"], row["detector"]) == (4, inr_db, name)
    ]
    channel = mlg.NakagamiChannel(20, inr_db, 2)
    found = design(4, channel, detectors[name], effort=0.5)
    assert found.sep.value < 1.005 * best
    assert found.sep.value <= found.sep_before_refinement.value + found.sep.error
    fresh = mlg.sep(detectors[name](found.constellation, channel), channel)
    assert abs(fresh.value - found.sep.value) < fresh.error


@pytest.mark.slow
def test_a_seed_repeats_and_the_minimum_distance_holds(design):
    channel = mlg.NakagamiChannel(15, 20, 2)
    first, again = (design(6, channel, min_distance=0.9, **QUICK) for _ in range(2))
    assert torch.equal(first.constellation.points, again.constellation.points)
    assert 0.9 <= closest(as_array(first.constellation)) < 0.92  # the constraint binds here


def test_an_optimal_start_comes_back_unchanged(design):
    start = mlg.Constellation([1j, -1j], labels=[1, 0])
    found = design(2, mlg.AWGNChannel(3), mlg.MLDetector, start=start, **QUICK)
    assert torch.allclose(found.constellation.points, start.points)
    assert found.constellation.labels.tolist() == [1, 0]


def test_a_set_of_points_is_scored_by_its_mean():
    channels = [mlg.NakagamiChannel(12, inr_db, 2) for inr_db in (0, 12)]
    found = mlg.design_de(3, channels, mlg.MLDetector, **QUICK)
    each = [mlg.sep(mlg.MLDetector(found.constellation, c), c).value for c in channels]
    assert found.sep.value == pytest.approx(np.mean(each), rel=1e-3)


def test_eight_points_in_noise_beat_the_lattice_and_get_good_labels():
    channel = mlg.NakagamiChannel(18, -40, 2)
    found = mlg.design_de(8, channel, mlg.MLDetector, **QUICK)
    lattice = mlg.sep(mlg.MLDetector(mlg.Constellation.hexagonal(8), channel), channel)
    assert found.sep.value < lattice.value
    own = mlg.ber(mlg.MLDetector(found.constellation, channel), channel).value
    matrix = mlg.confusion(mlg.MLDetector(found.constellation, channel), channel).matrix.numpy()
    rng = np.random.default_rng(0)
    shuffled = np.array([rng.permutation(8) for _ in range(5000)])
    rivals = (np.bitwise_count(shuffled[:, :, None] ^ shuffled[:, None]) * matrix).sum((1, 2)) / 24
    assert own < 1.005 * rivals.min()


def test_ctrl_c_keeps_the_best_so_far(design):
    seen = []

    def stop(step):
        seen.append(step.sep)
        if len(seen) == 8:
            raise KeyboardInterrupt

    found = design(4, CHANNEL, callback=stop)
    assert found.interrupted
    assert found.sep.value == pytest.approx(min(seen), rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 257}, "2 to 256"),
        ({"min_distance": 1.5}, "min_distance"),
        ({"start": mlg.Constellation.psk(8)}, "8 points"),
        ({"detector": mlg.models.MLPDetector}, "another constellation"),
        ({"channel": []}, "channel"),
        ({"effort": 0}, "effort"),
    ],
)
def test_bad_input_is_refused(design, options, message):
    with pytest.raises(ValueError, match=message):
        design(**{"order": 4, "channel": CHANNEL} | options)


@pytest.mark.parametrize("objective", ["ber", "mi", "gmi"])
@pytest.mark.parametrize("kind", [mlg.MLDetector, mlg.MLGDetector])
def test_other_losses_match_torch_and_tend_to_the_evaluators(kind, objective):
    problem = posed(8, CHANNEL, kind, objective=objective)
    points, surrogate = normalised(np.random.default_rng(0).normal(size=(8, 2))), Surrogate(problem)
    value, slope = [surrogate(points) for _ in range(5)][-1]  # the scale has settled
    leaf = torch.tensor(points, requires_grad=True)
    (loss := surrogate.loss(leaf)).backward()
    assert value == pytest.approx(loss.item(), rel=1e-8)
    assert np.allclose(slope, leaf.grad, rtol=1e-6, atol=1e-9)
    assert Surrogate(problem, 8)(points)[0] == pytest.approx(problem.score(points), rel=0.01)


@pytest.mark.slow
def test_a_design_for_the_gmi_nears_the_record(design):
    channel = mlg.NakagamiChannel(20, 20, 2)
    found = design(16, channel, mlg.MLDetector, objective="gmi", effort=0.05)
    assert mlg.gmi(mlg.MLDetector(found.constellation, channel), channel) > 1.1341 - 0.02


@pytest.mark.slow
@pytest.mark.parametrize("papr_db", [0, 1])
def test_the_peak_power_is_limited(design, papr_db):
    found = design(8, mlg.AWGNChannel(12), objective="ber", max_papr_db=papr_db, **QUICK)
    assert found.constellation.points.abs().max() ** 2 <= 10 ** (papr_db / 10) + 1e-9
    psk = mlg.ber(
        mlg.MLDetector(mlg.Constellation.psk(8), mlg.AWGNChannel(12)), mlg.AWGNChannel(12)
    )
    assert found.value < 1.001 * psk


@pytest.mark.slow
def test_a_capture_is_designed_for_in_its_own_axes():
    model = mlg.NakagamiChannel(0, 60, 0.15)
    capture = mlg.RecordedChannel(np.exp(0.5j) * model.draw_disturbance(100_000, 0), 8, 15)
    found = mlg.design_de(2, capture, mlg.MLDetector)
    unturned = mlg.design_de(2, model.replace(snr_db=8, inr_db=15), mlg.MLDetector, **QUICK)
    turn = (found.constellation.points[0] / unturned.constellation.points[0]) ** 4
    assert turn.angle() == pytest.approx(4 * 0.5, abs=0.2)
