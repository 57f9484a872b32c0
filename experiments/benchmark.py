"""``experiment=benchmark``: analytic against learned detectors, on named scenarios."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import mlg
from mlg import validation
from mlg.channels.pulsed import is_bursty
from mlg.detectors.analytic import LABELS
from mlg.execution import journal
from mlg.plots import lines, rankings
from mlg.studies.measuring import Code
from mlg.studies.metrics import METRICS, checked
from mlg.studies.rows import Row, grouped, title
from mlg.studies.scoring import Scoring
from mlg.validation import InputError

from ..models.benchmark import Entry, Scenario, TimedTraining, over_seeds, trained
from ..models.training.detector_training import PILOT_RANGE
from .building import catalogue, components
from .building.config import BaseConfig, ConstellationConfig, PresetConfig
from .reporting import printing
from .running import terminal
from .running.run import Run

_SPREAD = ("sep", "sep_min", "sep_max")
_WHERE_TAKEN = ("inr_db", "m")  # so that the same scenarios serve every channel
_LOGGED = (*METRICS, "gap_to_ml", "parameters", "training_seconds", "symbols_per_s")
# The column ``told`` keeps its released values, and the terminal shows these.
_GIVEN = {
    "the true law": "the true distribution",
    "training draws": "training samples",
    "tuning draws": "tuning samples",
}


@dataclass
class Config(BaseConfig):
    channel: dict[str, Any]
    preset: PresetConfig
    catalogue: dict[str, dict[str, Any]]  # a constellation, its order, and keys of the channel
    scenarios: list[str]
    seeds: int
    effort: float
    pilots: list[int]
    detectors: list[str]
    models: list[str]
    trainer: dict[str, Any]
    bursty_detectors: list[str] = field(default_factory=list)
    bursty_models: list[str] = field(default_factory=list)
    bursty_seeds: int = 1
    metrics: list[str] | None = None
    code: dict[str, Any] = field(default_factory=dict)


def run(config: Config, out: Run) -> None:
    if not config.scenarios or not config.detectors:
        raise InputError("name at least one scenario and one analytic detector")
    for key in ("sir_step_db", "snr_step_db", "tol"):
        out.unused(f"preset.{key}", "on the benchmark")
    for key in (key for key in ("scenarios", "seeds", "effort", "pilots") if out.overrode(key)):
        out.unused(f"preset.{key}", f"beside {key}")
    for name in config.catalogue.keys() - config.scenarios:
        out.unused(f"catalogue.{name}", f"unless scenarios lists {name}")
    for count in config.pilots:
        validation.integer("pilots", count, *PILOT_RANGE)
    seeds = range(config.seed, config.seed + validation.integer("seeds", config.seeds, 1, 1000))
    metrics, code = checked(config.metrics), Code(**components.code(config.code, out))
    training = TimedTraining(validation.real("effort", config.effort, 1e-3, 1e3), config.trainer)
    scenarios, specs = [], dict[str, components.DetectorSpec]()
    for name in _chosen(config, out):
        points, truth = _setting(config, name, out)
        Scoring(metrics, code=code).check(points, truth)
        bursty = is_bursty(truth)
        detectors, models = (_listed(config, group, bursty, out) for group in ("detector", "model"))
        specs |= {each.name: each for each in detectors + models}
        makers = [{each.name: each.build for each in own} for own in (detectors, models)]
        scenarios.append(Scenario(name, points, truth, makers[0], makers[1], training, metrics))

    if not any(is_bursty(each.truth) for each in scenarios):
        for key in ("bursty_detectors", "bursty_models", "bursty_seeds"):
            out.unused(key, "without pulses, a radar or a capture")
    if "bler" not in metrics:
        out.unused("code", "without the metric bler")

    several = validation.integer("bursty_seeds", config.bursty_seeds, 1, len(seeds))
    if out.overrode("seeds") and not out.overrode("bursty_seeds"):
        several = len(seeds)
    cases = [
        (scenario, seed)
        for index, seed in enumerate(seeds)
        for scenario in scenarios
        if index < several or not is_bursty(scenario.truth)
    ]
    with terminal.Meter("Training") as meter:
        learned = trained(cases, meter.show)

    def results(scenario: Scenario, seed: int, entries: dict[str, Entry]) -> list[Row]:
        return scenario.accuracy_and_cost(
            scenario.entered(entries, seed == seeds[0]), metrics, code
        )

    def robustness(seed: int, entries: dict[str, Entry]) -> list[Row]:
        return scenarios[0].robustness(scenarios[0].entered(entries, seed == seeds[0]))

    studies: list[tuple[str, Callable[[], list[Row]]]] = []
    for (scenario, seed), entries in zip(cases, learned, strict=True):
        studies.append(("results", partial(results, scenario, seed, entries)))
        if scenario is scenarios[0]:
            studies.append(("robustness", partial(robustness, seed, entries)))
    for seed in (seed for scenario, seed in cases if scenario is scenarios[0]):
        studies += [("pilots", partial(scenarios[0].with_pilots, n, seed)) for n in config.pilots]
    out.progress.listed = "results"
    jobs = [partial(journal.kept, name, n, job, [n]) for n, (name, job) in enumerate(studies)]
    found: dict[str, list[Row]] = {}
    for (name, _), rows in zip(studies, terminal.track_jobs(jobs, "Evaluating"), strict=True):
        found[name] = found.get(name, []) + rows
    found = {name: out.results(rows, name) for name, rows in found.items() if rows}

    out.interference(scenarios[0].truth)
    labels = out.labels = {each.name: each.label for each in specs.values()}
    _publish(found, [each.name for each in scenarios], metrics, labels, out)


def _listed(config: Config, group: str, bursty: bool, out: Run) -> list[components.DetectorSpec]:
    names, more = getattr(config, f"{group}s"), getattr(config, f"bursty_{group}s")
    if bursty and (out.overrode(f"bursty_{group}s") or not out.overrode(f"{group}s")):
        names = dict.fromkeys([*names, *more])
    if group == "model":  # a trained file is no model to train
        return [components.described(catalogue.contents(group, name), group) for name in names]
    return list(map(components.named, names))


def _chosen(config: Config, out: Run) -> list[str]:
    """A scenario with a channel of its own would ignore the one on the command line."""
    names = [validation.choice("scenario", name, config.catalogue) for name in config.scenarios]
    if not out.overrode_within("channel"):
        return names
    own = [name for name in names if "channel" in config.catalogue[name]]
    if own and (out.overrode("scenarios") or own == names):
        raise InputError(f"{own[0]} has its own channel; change catalogue.{own[0]} instead")
    return [name for name in names if name not in own]


def _setting(config: Config, name: str, out: Run) -> tuple[mlg.Constellation, mlg.Channel]:
    """A scenario sets those of its keys that the channel has."""
    keys = dict(config.catalogue[name])
    shape = ConstellationConfig(keys.pop("constellation", None), keys.pop("order", None))
    for key in (key for key in keys if out.overrode(f"channel.{key}")):
        raise InputError(f"scenarios set {key}; change catalogue.{name}.{key}")
    channel = (
        catalogue.contents("channel", keys.pop("channel")) if "channel" in keys else config.channel
    )
    for key in (key for key in _WHERE_TAKEN if not catalogue.takes("channel", channel, key)):
        out.unused(f"catalogue.{name}.{key}", "on this channel")
    taken = {
        key: value
        for key, value in keys.items()
        if key not in _WHERE_TAKEN or catalogue.takes("channel", channel, key)
    }
    return components.constellation(shape), components.channel(channel | taken)


def _publish(
    found: dict[str, list[Row]],
    order: list[str],
    metrics: list[str],
    labels: dict[str, str],
    out: Run,
) -> None:
    leaders = over_seeds(found["results"], "scenario")
    sign = -1 if METRICS[metrics[0]].more_is_better else 1
    leaders.sort(key=lambda row: (order.index(row["scenario"]), sign * row[metrics[0]]))
    out.table(leaders, "leaderboard")
    for rows in grouped(leaders, ["scenario"]):
        _print(rows[0]["scenario"], rows, _honest(labels, rows))
        printing.differences_table(rows, _honest(labels, rows))
    labels = _honest(labels, leaders)
    for metric in dict.fromkeys(["sep", "gmi", *metrics]):
        if shown := [row for row in leaders if row.get(metric) is not None]:
            name = "leaderboard" if metric == "sep" else f"leaderboard_{metric}"
            out.figure(name, rankings.leaderboard(shown, labels, metric))
    if rated := [row for row in leaders if row.get("gmi") is not None]:
        out.figure("rate_against_cost", rankings.rate_against_cost(rated, labels))
    for row in leaders:
        series = f"{row['scenario']},{row['detector']}"
        out.tensorboard.hparams(series, row, {key: row.get(key) for key in _LOGGED})
    heading = title(leaders[0])
    if "ml" in labels:
        labels = labels | {"ml": "ML"}  # on estimated or wrong parameters it is not exact
    if "pilots" in found:
        means = over_seeds(found["pilots"], "pilots")
        curves = [(labels[own[0]["detector"]], own) for own in grouped(means, ["detector"])]
        out.figure("pilots", lines.bands(curves, lines.Frame("pilots", heading), _SPREAD, "SEP"))
        for row in means:
            series = f"pilots,{row['detector']}"
            out.tensorboard.scalar(series, "sep_vs_pilots", row["sep"], row["pilots"])
    if "robustness" in found:
        means = over_seeds(found["robustness"], "mismatch")
        out.figure("robustness", rankings.heat_map(means, labels, f"Built for {heading}"))


def _honest(labels: dict[str, str], rows: list[Row]) -> dict[str, str]:
    """ML is exact only where it is given the true distribution."""
    fitted = any(row["detector"] == "ml" and row["told"] != "the true law" for row in rows)
    return labels | {"ml": "ML"} if fitted and labels["ml"] == LABELS["ml"] else labels


def _print(scenario: str, rows: list[Row], labels: dict[str, str]) -> None:
    further = [name for name in METRICS if name in ("ber", "gmi") or name in rows[0]][1:]
    header = [
        "",
        "SEP",
        "range",
        "gap",
        *(METRICS[name].label for name in further),
        "params",
        "train s",
        "M sym/s",
        "no table",
        "given",
    ]
    body = [
        [
            labels[row["detector"]],
            printing.rate(row),
            f"{row['sep_max'] - row['sep_min']:.1e}" if row["seeds"] > 1 else "",
            printing.gap(row, 2),
            *(printing.rate(row, name) for name in further),
            str(row["parameters"]),
            f"{row['training_seconds']:.1f}",
            f"{row['symbols_per_s'] / 1e6:.3g}",
            f"{own / 1e6:.3g}" if (own := row["network_symbols_per_s"]) else "",
            _GIVEN.get(row["told"], str(row["told"])),
        ]
        for row in rows
    ]
    note = "Means over seeds; range: highest less lowest SEP. gap: SEP above exact ML, if known."
    note += " no table: M sym/s of the network itself."
    terminal.table(f"{scenario}: {title(rows[0])}", header, body, note)
