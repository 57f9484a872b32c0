"""``experiment=conformance``: the SNR that a receiver needs, beside the 5G standard's limit."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from mlg import validation
from mlg.execution import journal
from mlg.plots import suites
from mlg.studies.rows import Row
from mlg.studies.uplink import conformance
from mlg.studies.uplink.conformance import CASES, Case
from mlg.validation import InputError

from .building import receivers
from .building.config import as_list
from .reporting import uplink_tables
from .running import terminal
from .running.run import Run


@dataclass(kw_only=True)
class Config(receivers.ReceiversConfig):
    mcs: Any  # each of these three is one value, or a list
    prbs: Any
    antennas: Any
    max_frames: int


def run(config: Config, out: Run) -> None:
    cases, specs = _chosen(config), receivers.chosen(config, out)
    frames = validation.integer("max_frames", config.max_frames, 1)
    out.labels = {each.name: each.label for each in specs}
    makers = {each.name: each.build for each in specs}

    def measure(place: int, case: Case) -> list[Row]:
        test = partial(conformance.tested, case, makers, frames, config.seed)
        return journal.kept("case", case, test, [place])

    out.progress.listed = "case"
    jobs = [partial(measure, place, case) for place, case in enumerate(cases)]
    rows = out.results([row for own in terminal.track_jobs(jobs, "Testing") for row in own])
    uplink_tables.conformance(rows, out.labels)
    out.figures(suites.conformance_figures(rows, out.labels))
    for row in rows:
        series = f"{row['receiver']},mcs={row['mcs']},prbs={row['prbs']},antennas={row['antennas']}"
        shown = row | {"settings": "fading mcs prbs antennas"}
        levels = {key: row[key] for key in ("required_db", "margin_db", "gain_db")}
        out.tensorboard.hparams(series, shown, levels)


def _chosen(config: Config) -> list[Case]:
    cases = CASES
    for key in ("mcs", "prbs", "antennas"):
        wanted, known = as_list(key, getattr(config, key)), sorted({getattr(x, key) for x in CASES})
        if any(each not in known for each in wanted):
            raise InputError(f"{key} must list some of the standard's {known}, got {wanted}")
        cases = [case for case in cases if getattr(case, key) in wanted]
    return cases
