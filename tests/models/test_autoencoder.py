import pytest
import torch

import mlg
from mlg import models

CHANNEL = mlg.NakagamiChannel(15, 10, 2)
QPSK = mlg.sep(mlg.MLDetector(mlg.Constellation.qam(4), CHANNEL), CHANNEL).value


def test_a_resumed_design_equals_an_unbroken_one(tmp_path):
    def run(**options):
        return models.design_autoencoder(
            4, CHANNEL, mlg.MLDetector, effort=0.1, steps=20, **options
        )

    def stop(step):
        if step.progress > 0.5:
            raise KeyboardInterrupt

    path, seen = tmp_path / "last.ckpt", []
    assert run(checkpoint=path, callback=stop).interrupted
    resumed = run(resume=path, callback=lambda step: seen.append(step.progress))
    assert seen[0] > 0.5
    assert torch.allclose(resumed.constellation.points, run().constellation.points, atol=1e-9)
    with pytest.raises(ValueError, match="do not resume"):
        run(resume=path, loss="cross_entropy")


def test_cross_entropy_raises_the_information():
    found = models.design_autoencoder(4, CHANNEL, mlg.MLDetector, loss="cross_entropy", effort=0.3)
    rates = [
        mlg.mutual_information(x, CHANNEL) for x in (found.constellation, mlg.Constellation.psk(4))
    ]
    assert rates[0].value > rates[1].value + 2 * rates[1].error


@pytest.mark.slow
def test_a_network_is_trained_with_the_mapper():
    found = models.design_autoencoder(4, CHANNEL, mlg.MLDetector, receiver="network", effort=0.4)
    own = mlg.sep(found.receiver, CHANNEL)
    best = mlg.sep(mlg.MLDetector(found.receiver.constellation, CHANNEL), CHANNEL)
    assert best.value - best.error - own.error <= own.value < 1.1 * QPSK
