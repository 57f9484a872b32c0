"""``experiment=conformance``: the SNR that a receiver needs, beside the 5G standard's limit."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from mlg import validation
from mlg.execution import journal
from mlg.plots import rankings
from mlg.studies.rows import Row
from mlg.studies.uplink import conformance
from mlg.studies.uplink.conformance import CASES, Case
from mlg.validation import InputError

from .building import receivers
from .building.config import as_list
from .reporting import printing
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
    labels = out.labels = {each.name: each.label for each in specs}

    def measure(place: int, case: Case, spec: receivers.ReceiverSpec) -> list[Row]:
        test = partial(conformance.tested, case, (spec.name, spec.build), frames, config.seed)
        return journal.kept("case", [case, spec.name], lambda: [test()], [place])

    out.progress.listed = "case"
    pairs = [(case, spec) for case in cases for spec in specs]
    jobs = [partial(measure, place, *pair) for place, pair in enumerate(pairs)]
    rows = out.results([row for (row,) in terminal.track_jobs(jobs, "Testing")])
    printing.conformance(rows, labels)
    out.figure("conformance", rankings.margins(rows, labels))
    for row in rows:
        series = f"{row['receiver']},mcs={row['mcs']},prbs={row['prbs']},antennas={row['antennas']}"
        shown = row | {"settings": "fading mcs prbs antennas"}
        out.tensorboard.hparams(series, shown, {k: row[k] for k in ("required_db", "margin_db")})


def _chosen(config: Config) -> list[Case]:
    cases = CASES
    for key in ("mcs", "prbs", "antennas"):
        wanted, known = as_list(key, getattr(config, key)), sorted({getattr(x, key) for x in CASES})
        if any(each not in known for each in wanted):
            raise InputError(f"{key} must list some of the standard's {known}, got {wanted}")
        cases = [case for case in cases if getattr(case, key) in wanted]
    return cases
