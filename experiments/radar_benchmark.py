"""``experiment=radar_benchmark``: uplink receivers on a fixed suite of simulated interferers."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from mlg import validation
from mlg.execution import journal
from mlg.nr.uplink import Uplink
from mlg.plots import lines
from mlg.studies.rows import Row, as_shown, grouped, phrase
from mlg.studies.uplink import study, suite
from mlg.validation import InputError

from .building import receivers
from .building.config import as_list
from .reporting import printing
from .running import terminal
from .running.run import Run

_LEVEL = "pulse_inr_db"


@dataclass(kw_only=True)
class Config(receivers.ReceiversConfig):
    scenarios: Any  # each of these three is one value, or a list
    antennas: Any
    pulse_inr_db: Any
    frames: int


def run(config: Config, out: Run) -> None:
    cells, specs = _cells(config), receivers.chosen(config, out)
    frames = validation.integer("frames", config.frames, 1)
    makers = {each.name: each.build for each in specs}
    study.try_out(makers, cells[0][1])

    def measure(scenario: str, link: Uplink) -> list[Row]:
        rows = suite.at_best_mcs(link, makers, frames, config.seed)
        # Continuous interference has its mean power at all times.
        return [{"scenario": scenario, _LEVEL: row["inr_db"]} | row for row in rows]

    out.progress.listed = "cell"
    jobs = [
        partial(journal.kept, "cell", place, partial(measure, *cell), [place])
        for place, cell in enumerate(cells)
    ]
    rows = out.results([row for own in terminal.track_jobs(jobs, "Simulating") for row in own])
    out.labels = {each.name: each.label for each in specs}
    figures = {}
    for own in grouped(rows, ["antennas"]):
        printing.radar_benchmark(own, out.labels)
        figures[f"throughput_{own[0]['antennas']}"] = partial(_figure, own, out.labels)
    out.figures(figures)
    for own in grouped(rows, ["scenario", "antennas", "receiver"]):
        series = f"{own[0]['receiver']},{own[0]['scenario']},antennas={own[0]['antennas']}"
        out.tensorboard.curve(series, [row for row in own if row[_LEVEL] is not None], _LEVEL)


def _cells(config: Config) -> list[tuple[str, Uplink]]:
    """Each scenario with its link, for each number of antennas and each level."""
    scenarios = as_list("scenarios", config.scenarios)
    levels = [
        validation.real(_LEVEL, each, -20, 80) for each in as_list(_LEVEL, config.pulse_inr_db)
    ]
    if {validation.choice("scenario", name, suite.SCENARIOS) for name in scenarios} == {"none"}:
        raise InputError("scenarios must name an interferer, such as q3n2")
    return [
        (name, suite.link_of(name, antennas, level))
        for antennas in as_list("antennas", config.antennas)
        for name in scenarios
        for level in (levels[:1] if name == "none" else levels)
    ]


def _figure(rows: list[Row], labels: dict[str, str]) -> Figure:
    """A panel for each scenario, with the first receiver's rate without interference across it."""
    panels, clear = [], None
    for own in grouped(list(map(as_shown, rows)), ["scenario"]):
        if (name := own[0]["scenario"]) == "none":
            clear = "no interference", own[0]["throughput_mbps"]
            continue
        series = [(labels[line[0]["receiver"]], line) for line in grouped(own, ["receiver"])]
        axis = _LEVEL if suite.SCENARIOS[name].radar else "inr_db"
        panels.append((series, lines.Frame(axis, suite.SCENARIOS[name].title)))
    antennas = phrase("antennas", rows[0]["antennas"])
    title = f"Simulated, at each receiver's best MCS: SNR {suite.SNR_DB} dB, {antennas}"
    return lines.side_by_side(panels, "throughput_mbps", title, clear)
