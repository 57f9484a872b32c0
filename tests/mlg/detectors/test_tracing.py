import pytest
import torch
from torch.autograd import forward_ad

import mlg

QAM, CHANNEL = mlg.Constellation.qam(16), mlg.NakagamiChannel(20, 12, 2)
Y = CHANNEL(QAM(torch.arange(20_000) % 16), torch.Generator().manual_seed(0))

pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit", "ignore::torch.jit.TracerWarning")


@pytest.fixture(params=[mlg.MLGDetector, mlg.MLDetector, mlg.models.MetricDetector])
def detector(request):
    return request.param(QAM, CHANNEL).double().requires_grad_(False)


@pytest.mark.slow
def test_a_trace_serves_other_samples_and_other_lengths(detector):
    for function in (detector, detector.llr):
        traced = torch.jit.trace(lambda y, own=function: own(y), Y[:5])
        assert torch.allclose(traced(Y), function(Y), atol=1e-6)
    assert torch.equal(torch.jit.trace(detector, Y)(Y[7:10]), detector(Y[7:10]))


@pytest.mark.slow
def test_compile_equals_the_plain_call(detector):
    compiled = torch.compile(detector.llr, backend="eager")
    assert torch.allclose(compiled(Y[:9]), detector.llr(Y[:9]), atol=1e-6)


def test_vmap_equals_the_plain_call_and_still_refuses_nan(detector):
    y = Y[:12].reshape(3, 4)
    assert torch.equal(torch.func.vmap(detector)(y), detector(y))
    assert torch.allclose(torch.func.vmap(detector.llr)(y), detector.llr(y), atol=1e-6)
    with pytest.raises(ValueError, match="finite"):
        torch.func.vmap(detector.llr)(y * torch.nan)


def test_forward_mode_gradients_equal_finite_differences(detector):
    y, step = Y[:3], 1e-5
    expected = (detector.llr(y + step) - detector.llr(y - step)) / (2 * step)
    with forward_ad.dual_level():
        dual = detector.llr(forward_ad.make_dual(y, torch.ones_like(y)))
        assert torch.allclose(forward_ad.unpack_dual(dual).tangent, expected, atol=1e-5)
    jacobian = torch.func.jacfwd(lambda shift: detector.llr(y + shift))(torch.zeros(()).double())
    assert torch.allclose(jacobian, expected, atol=1e-5)


def test_transforms_reach_the_points():
    def llrs(coordinates):
        return mlg.MLDetector(mlg.Constellation(coordinates, QAM.labels), CHANNEL).llr(Y[:3])

    expected = torch.autograd.functional.jacobian(llrs, QAM.coordinates)
    assert torch.allclose(torch.func.jacfwd(llrs)(QAM.coordinates), expected)


def test_what_cannot_be_traced_says_so():
    with pytest.raises(ValueError, match="freeze"):
        torch.jit.trace(CHANNEL, Y[:3])
    with forward_ad.dual_level(), pytest.raises(ValueError, match="backward"):
        mlg.differentiable_sep(mlg.MLDetector(QAM, CHANNEL), CHANNEL)
