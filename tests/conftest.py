import csv
import dataclasses
import gc
import importlib
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import mlg

cli = importlib.import_module("mlg.experiments.cli")

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


def pytest_configure(config):
    """Parallel workers already fill the cores. They and their subprocesses inherit this."""
    gc.set_threshold(50_000)  # as the command does
    if config.getoption("numprocesses", None):
        os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
        # Keep freed arrays, which would each be paged in anew.
        os.environ.update(MALLOC_TRIM_THRESHOLD_=str(2**28), MALLOC_MMAP_THRESHOLD_=str(2**25))


DETECTORS = {
    "euclidean": mlg.EuclideanDetector,
    "cai": mlg.CAIDetector,
    "mlg": mlg.MLGDetector,
    "ml": mlg.MLDetector,
}


def read_csv(path):
    def parse(cell):
        try:
            return float(cell)
        except ValueError:
            return cell or None

    with open(path, newline="", encoding="utf-8") as file:
        return [{key: parse(cell) for key, cell in row.items()} for row in csv.DictReader(file)]


@pytest.fixture(scope="session")
def read_table():
    return read_csv


@pytest.fixture(scope="session")
def hparams():
    """The lines of TensorBoard's table of hyperparameters, for all runs under a folder."""
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
    from tensorboard.plugins.hparams.metadata import parse_session_start_info_plugin_data

    def lines(folder):
        found = []
        for run in sorted({path.parent for path in Path(folder).rglob("events.out.*")}):
            events = EventAccumulator(str(run)).Reload()
            if "_hparams_/session_start_info" in events.summary_metadata:
                content = events.PluginTagToContent("hparams")["_hparams_/session_start_info"]
                values = parse_session_start_info_plugin_data(content).hparams
                found.append({k: getattr(x, x.WhichOneof("kind")) for k, x in values.items()})
        return found

    return lines


@pytest.fixture(scope="session")
def detectors():
    return DETECTORS


@pytest.fixture(scope="session", params=DETECTORS)
def kind(request):
    """Each analytic detector class in turn."""
    return DETECTORS[request.param]


@pytest.fixture(scope="session")
def reference():
    return lambda name: read_csv(Path(__file__).parent / "reference" / f"{name}.csv")


@pytest.fixture(scope="session")
def sep_cases(reference):
    """Detector, channel, SEP and relative tolerance for each reference row."""
    cases = []
    for row in reference("sep"):
        channel = mlg.NakagamiChannel(row["snr_db"], row["inr_db"], row["m"])
        points = getattr(mlg.Constellation, row["constellation"])(row["order"])
        detector = DETECTORS[row["detector"]](points, channel)
        cases.append((detector, channel, row["sep"], row["rel_tol"]))
    return cases


@pytest.fixture(scope="session")
def on_air():
    """Make a recording from the formulas of TS 38.211, 5.3.1 and 5.4, one sample at a time.

    The uplink is in the slots that ``sent`` maps to their MCSs. They count from a frame's start,
    which lies ``skipped_s`` before the first sample. It returns the samples and the blocks.
    """

    def record(slot, rate_mhz, sent, slots, skipped_s=0.0, cfo_hz=0.0, ppm=0.0, busy=False):
        rng, spacing_hz = np.random.default_rng(0), 1e3 * slot.spacing_khz
        width, scaling = 12 * (slot.carrier_prbs or slot.prbs), slot.spacing_khz // 15
        count = round((slots / scaling / 1e3 - skipped_s) * 1e6 * rate_mhz)
        times = skipped_s + np.arange(count) / (1e6 * rate_mhz * (1 + ppm / 1e6))
        frequencies = (np.arange(width) - width / 2) * spacing_hz
        passband = abs(frequencies) < 1e6 * rate_mhz / 2
        x, blocks, start_s = np.zeros(count, complex), [], 0.0
        for index in range(slots):
            grid = busy * 1j ** rng.integers(4, size=(14, width)) * (2.0 if index in sent else 30.0)
            if index in sent:
                own = dataclasses.replace(slot, mcs=sent[index])
                blocks.append(rng.integers(2, size=own.block_size))
                first = 12 * slot.first_prb
                grid[:, first : first + slot.subcarriers] = own.grid(
                    blocks[-1], index % (10 * scaling)
                )
            for symbol, values in enumerate(grid, 14 * index):
                prefix_s = (144 + 16 * scaling * (symbol % (7 * scaling) == 0)) / 2048 / spacing_hz
                useful_s, stop_s = start_s + prefix_s, start_s + prefix_s + 1 / spacing_hz
                during = slice(*times.searchsorted([start_s - 1e-12, stop_s - 1e-12]))
                used = passband & (values != 0)
                tones = np.exp(2j * np.pi * np.outer(times[during] - useful_s, frequencies[used]))
                phase = np.exp(-2e6j * np.pi * (slot.carrier_mhz or 0) * (useful_s % 1e-3))
                x[during], start_s = phase * tones @ values[used], stop_s
        x *= np.exp(2j * np.pi * cfo_hz * times) * (spacing_hz / 1e6 / rate_mhz) ** 0.5
        return x.astype(np.complex64), blocks

    return record


@pytest.fixture
def command(tmp_path, monkeypatch, request):
    """Run ``mlg`` in this process, in an empty folder, and return the rows of results.csv.

    Rendering figures takes most of a small run's time, so only tests marked ``figures`` do it.
    """
    if not request.node.get_closest_marker("figures"):
        monkeypatch.setattr("matplotlib.figure.Figure.draw_without_rendering", lambda self: None)
        monkeypatch.setattr("mlg.plots.style.save", lambda drawn, path, kind: path.touch())
        monkeypatch.setattr("mlg.plots.style.pixels", lambda drawn: np.zeros((1, 1, 3), np.uint8))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*words, folder="out"):
        where = f"hydra.{'sweep' if '-m' in words else 'run'}.dir={folder}"
        monkeypatch.setattr(sys, "argv", ["mlg", *words, where])
        cli.main()
        results = tmp_path / folder / "results.csv"
        return read_csv(results) if results.exists() else None

    return run


@pytest.fixture
def refusal(command, capsys):
    """Run a command that must be refused, and return its one line."""

    def run(*words, **options):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            command(*words, **options)
        assert stop.value.code == 2
        (line,) = capsys.readouterr().err.splitlines()
        return line

    return run
