"""``experiment=radar_benchmark``: uplink receivers on a fixed suite of simulated interferers."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from mlg import journal, limits
from mlg.limits import InputError
from mlg.nr import study, suite
from mlg.nr.uplink import Uplink
from mlg.plots import lines
from mlg.studies.rows import Row, as_shown, grouped, phrase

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
    frames = limits.integer("frames", config.frames, 1)
    makers = {each.name: each.build for each in specs}
    study.try_out(makers, cells[0][1])

    def measure(place: int, scenario: str, link: Uplink) -> list[Row]:
        def rows() -> list[Row]:
            level = getattr(link.channel, _LEVEL, getattr(link.channel, "inr_db", None))
            leading = {"scenario": scenario, _LEVEL: level and round(level, 6)}
            found = suite.at_best_mcs(link, makers, frames, config.seed)
            return [leading | row | leading for row in found]

        return journal.kept("cell", place, rows, [place])

    out.progress.listed = "cell"
    jobs = [partial(measure, place, *cell) for place, cell in enumerate(cells)]
    rows = out.results([row for own in terminal.track_jobs(jobs, "Simulating") for row in own])
    out.labels = {each.name: each.label for each in specs}
    for own in grouped(rows, ["antennas"]):
        printing.radar_benchmark(own, out.labels)
    out.figures(
        {
            f"throughput_{own[0]['antennas']}": partial(_figure, own, out.labels)
            for own in grouped(rows, ["antennas"])
        }
    )
    for own in grouped(
        [x for x in rows if x[_LEVEL] is not None], ["scenario", "antennas", "receiver"]
    ):
        series = f"{own[0]['receiver']},{own[0]['scenario']},antennas={own[0]['antennas']}"
        out.tensorboard.curve(series, own, _LEVEL)


def _cells(config: Config) -> list[tuple[str, Uplink]]:
    scenarios, counts, levels = (
        as_list(key, getattr(config, key)) for key in ("scenarios", "antennas", _LEVEL)
    )
    if not set(scenarios) - {"none"}:
        raise InputError("scenarios must name an interferer, such as q3n2")
    return [
        (name, suite.link_of(limits.choice("scenario", name, suite.SCENARIOS), antennas, level))
        for antennas in counts
        for name in scenarios
        for level in [limits.real(_LEVEL, x, -20, 80) for x in levels][
            : 1 if name == "none" else None
        ]
    ]


def _figure(rows: list[Row], labels: dict[str, str]) -> Figure:
    shown = [as_shown(row) for row in rows if row["scenario"] != "none"]
    panels = [
        (
            [(labels[line[0]["receiver"]], line) for line in grouped(own, ["receiver"])],
            lines.Frame(
                _LEVEL if own[0]["m"] is None else "inr_db",
                suite.SCENARIOS[own[0]["scenario"]].title,
            ),
        )
        for own in grouped(shown, ["scenario"])
    ]
    clear = [row["throughput_mbps"] for row in rows if row["scenario"] == "none"]
    antennas = phrase("antennas", rows[0]["antennas"])
    title = f"Simulated, at each receiver's best MCS: SNR {suite.SNR_DB} dB, {antennas}"
    return lines.side_by_side(
        panels, "throughput_mbps", title, ("no interference", clear[0]) if clear else None
    )
