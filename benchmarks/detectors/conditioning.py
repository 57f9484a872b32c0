"""One conditioned detector at operating points that it never saw."""

import statistics

import numpy as np

import mlg
from benchmarks.helpers.measuring import table, verdict
from mlg import models


def main() -> None:
    qam, rng, gaps = mlg.Constellation.qam(16), np.random.default_rng(1), list[float]()
    trained = models.train(models.ConditionedDetector(qam, mlg.NakagamiChannel(20, 20, 2)))
    while len(gaps) < 60:
        points = (qam, mlg.Constellation.psk(8), mlg.Constellation.qam(4))[len(gaps) % 3]
        m = float(np.exp(rng.uniform(np.log(0.5), np.log(8))))
        channel = mlg.NakagamiChannel(rng.uniform(0, 35), rng.uniform(-5, 30), m)
        best = mlg.sep(mlg.MLDetector(points, channel), channel).value
        if best > 1e-2:
            gaps.append(
                100 * (mlg.sep(trained.retarget(points, channel), channel).value / best - 1)
            )
    picks = {"median": statistics.median(gaps), "worst": max(gaps)}
    rows = [verdict(f"Gap to exact ML at 60 points (%), {k}", v, "≤", 3) for k, v in picks.items()]
    table(["Quantity", "Measured", "Target", ""], rows)


if __name__ == "__main__":
    main()
