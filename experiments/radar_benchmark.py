"""``experiment=radar_benchmark``: uplink receivers on a fixed suite of simulated interferers."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from mlg import validation
from mlg.execution import journal
from mlg.nr.uplink import Uplink
from mlg.plots import suites
from mlg.studies.rows import Row, grouped
from mlg.studies.uplink import study, suite
from mlg.validation import InputError

from .building import receivers
from .building.config import as_list
from .reporting import uplink_tables
from .running import terminal
from .running.run import Run

_LEVEL = "pulse_inr_db"


@dataclass(kw_only=True)
class Config(receivers.ReceiversConfig):
    scenarios: Any  # each of these three is one value, or a list
    antennas: Any
    pulse_inr_db: Any
    frames: int
    echo_doppler_hz: float = 0
    burst_duty: float = suite.BURST_DUTY
    mcs: int | None = None


def run(config: Config, out: Run) -> None:
    cells, specs = _cells(config), receivers.chosen(config, out)
    frames = validation.integer("frames", config.frames, 1)
    makers = {each.name: each.build for each in specs}
    first = cells[0][1]
    study.try_out(makers, first if config.mcs is None else study.changed(first, mcs=config.mcs))
    if not any(link.channel.settings.get("burst") for _, link in cells):
        out.unused("burst_duty", "on these scenarios, which have no bursts")

    def measure(scenario: str, link: Uplink) -> list[Row]:
        rows = suite.throughputs(link, makers, frames, config.seed, config.mcs)
        settings = link.channel.settings
        stated: Row = {"scenario": scenario, "fixed_mcs": config.mcs}
        stated["burst_duty"] = settings["burst_duty"] if settings.get("burst") else None
        # Continuous interference has its mean power at all times.
        return [stated | {_LEVEL: row["inr_db"]} | row for row in rows]

    out.progress.listed = "cell"
    jobs = [
        partial(journal.kept, "cell", place, partial(measure, *cell), [place])
        for place, cell in enumerate(cells)
    ]
    rows = out.results([row for own in terminal.track_jobs(jobs, "Simulating") for row in own])
    out.labels = {each.name: each.label for each in specs}
    figures = {}
    for own in grouped(rows, ["antennas"]):
        uplink_tables.radar_benchmark(own, out.labels)
        for name, draw in suites.benchmark_figures(own, out.labels).items():
            figures[f"{name}_{own[0]['antennas']}"] = draw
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
    duty = validation.real("burst_duty", config.burst_duty, 1e-3, 1)
    return [
        (name, suite.link_of(name, antennas, level, config.echo_doppler_hz, duty))
        for antennas in as_list("antennas", config.antennas)
        for name in scenarios
        for level in (levels[:1] if name == "none" else levels)
    ]
