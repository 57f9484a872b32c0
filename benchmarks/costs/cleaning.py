"""The memory that ``experiment=clean`` takes on a recording of 1 GB."""

import sys
import tempfile
from pathlib import Path

from benchmarks.helpers.measuring import peak_megabytes, table, verdict
from benchmarks.uplink.radars import SLOT, SOURCES
from mlg import nr
from mlg.experiments import cli


def clean_megabytes() -> float:
    second = nr.Uplink(SLOT, SOURCES["Non-linear chirp"], antennas=1).sample(8)[0].numpy().tobytes()
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder) / "rx.cf32").open("wb") as file:
            file.writelines([second] * (2**30 // len(second) + 1))
        sys.argv = ["mlg", "experiment=clean", f"recording={path}", f"hydra.run.dir={folder}/out"]
        return peak_megabytes(cli.main)


if __name__ == "__main__":
    row = verdict("MB that clean adds on 1 GB", clean_megabytes(), "≤", 300)
    table(["Quantity", "Measured", "Target", ""], [row])
