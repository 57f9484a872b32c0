"""The unfolded receiver beside the chirp detector, on radars and frames of many kinds."""

import time
from functools import partial

import mlg
from benchmarks.helpers.measuring import table
from mlg.execution.workers import forking, in_workers

QAM = mlg.Constellation.qam(16)
LINKS = {
    "The leaderboard's radar": mlg.RadarChannel(20, 24, (10, 30), (60, 100), (1, 10)).ofdm(64),
    "cbrs_q3n2": mlg.RadarChannel.preset("cbrs_q3n2", 20, 15).ofdm(1024, 72),
    "cbrs_q3n3": mlg.RadarChannel.preset("cbrs_q3n3", 20, 15).ofdm(256, 18),
    "dfs_2": mlg.RadarChannel.preset("dfs_2", 20, 18).ofdm(128, 32),
    "dfs_5": mlg.RadarChannel.preset("dfs_5", 20, 18),
    "dfs_4": mlg.RadarChannel.preset("dfs_4", 20, 20).ofdm(48, 12).faded(0, 8),
}


def row(name: str) -> list[str]:
    link, began = LINKS[name], time.perf_counter()
    trained = mlg.models.train(mlg.models.UnfoldedDetector(QAM, link), seed=0)
    spent = time.perf_counter() - began
    found = [mlg.simulate_gmi(x, link, seed=1) for x in (mlg.ChirpDetector(QAM, link), trained)]
    cells = [f"{x.gmi:.3f} ± {max(x.high - x.gmi, x.gmi - x.low):.3f}" for x in found]
    return [name, str(link.settings.get("subcarriers", 1)), *cells, f"{spent:.0f}"]


if __name__ == "__main__":
    with forking():
        rows = in_workers([partial(row, name) for name in LINKS])
    table(["Radar", "Subcarriers", "chirp", "unfolded", "Training on one core (s)"], rows)
