"""The shipped detector against exact ML, and the time that learned detectors add to a run."""

import tempfile
from functools import partial

import mlg
from benchmarks.helpers.measuring import seconds, table, verdict
from benchmarks.helpers.publishing import publish, run
from mlg import models
from mlg.execution import workers

# Points and an SNR in dB. Each runs along the default sweep of the SIR.
LINKS = {
    "64-QAM": (mlg.Constellation.qam(64), 30),
    "16-PSK": (mlg.Constellation.psk(16), 30),
    "16-QAM": (mlg.Constellation.qam(16), 20),
    "16 hexagonal points": (mlg.Constellation.hexagonal(16), 20),
    "8-PSK": (mlg.Constellation.psk(8), 40),
}
SHAPES = (0.5, 2, 5, 8)
ANALYTIC = "mlg,cai,euclidean,ml"


def largest_gap(points: mlg.Constellation, snr_db: float, m: float) -> str:
    """With the SEP of exact ML at that point."""
    rows = mlg.compare(points, mlg.NakagamiChannel(snr_db, 0, m), models.pretrained("conditioned"))
    worst = max(rows, key=lambda row: row["gap_to_ml"])
    return f"{100 * worst['gap_to_ml']:.1f} % at {worst['sep'] / (1 + worst['gap_to_ml']):.1g}"


def command_seconds(*words: str, repeats: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return seconds(partial(run, folder, *words), repeats=repeats)


def main() -> None:
    with workers.forking():
        body = [
            [name, str(snr_db), *(largest_gap(points, snr_db, m) for m in SHAPES)]
            for name, (points, snr_db) in LINKS.items()
        ]
    publish("pretrained", ["Points", "SNR (dB)", *(f"m = {m:g}" for m in SHAPES)], body)
    without = command_seconds(f"detectors=[{ANALYTIC}]", repeats=3)
    with_it = command_seconds(f"detectors=[{ANALYTIC},pretrained]", repeats=3)
    trained = command_seconds("detectors=[ml,metric,gmm]", "sweep.values=0:10:20", repeats=1)
    rows = [
        verdict("The first run, over one without `pretrained`", with_it / without, "≤", 1.25),
        verdict("Two models at three points, in default runs", trained / without, "≤", 7.5),
    ]
    table(["Time", "Measured", "Target", ""], rows)


if __name__ == "__main__":
    main()
