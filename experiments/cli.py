"""The entry point of ``mlg``."""

import os
import sys

import hydra

import mlg
from mlg.experiments.running import job, paths, sweep, terminal
from mlg.experiments.running.errors import BAD_INPUT, one_line_errors


def main() -> None:
    if "--version" in sys.argv[1:]:
        print(f"mlg {mlg.__version__}")
        return
    terminal.tolerate_encodings()
    sys.argv[1:] = map(paths.protected, sys.argv[1:])
    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that Hydra raises instead of printing
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    with one_line_errors():
        try:
            hydra.main("pkg://mlg.conf", "config", version_base="1.3")(job.task)()
        except BAD_INPUT:
            sweep.abandon()
            raise
        finally:
            complete = sweep.conclude()
    if not complete:
        sys.exit(1)
