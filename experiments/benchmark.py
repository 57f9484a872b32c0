"""``experiment=benchmark``: analytic against learned detectors, on named scenarios."""

import statistics
from dataclasses import dataclass
from typing import Any

from mlg import limits
from mlg.experiments import studies
from mlg.experiments.building import entrants, points
from mlg.experiments.building.config import BaseConfig, ChannelConfig, PresetConfig
from mlg.experiments.running import terminal
from mlg.experiments.running.run import Run
from mlg.limits import InputError
from mlg.models.store import MODELS
from mlg.models.training import PILOT_RANGE
from mlg.plots import boards, curves
from mlg.plots.rows import Row, grouped

_SPREAD = ("sep", "sep_min", "sep_max")


@dataclass
class Config(BaseConfig):
    channel: ChannelConfig
    preset: PresetConfig
    catalogue: dict[str, studies.Scenario]
    scenarios: list[str]
    seeds: int
    effort: float
    pilots: list[int]
    detectors: list[str]
    models: list[str]
    trainer: dict[str, Any]


def run(config: Config, out: Run) -> None:
    if not config.scenarios or not config.detectors:
        raise InputError("name at least one scenario and one analytic detector")
    for key in ("snr_db", "inr_db", "m"):
        if out.overrode(f"channel.{key}"):
            raise InputError(f"scenarios set {key}; change catalogue.{config.scenarios[0]}.{key}")
    for count in config.pilots:
        limits.integer("pilots", count, *PILOT_RANGE)
    seeds = range(config.seed, config.seed + limits.integer("seeds", config.seeds, 1, 1000))
    models = [limits.choice("model", name, MODELS) for name in config.models]
    analytic = [entrants.named(name) for name in config.detectors]
    trainer = studies.Coach(limits.real("effort", config.effort, 1e-3, 1e3), config.trainer)
    arenas = [
        studies.Arena(name, config.catalogue[name], config.channel, analytic, models, trainer)
        for name in (limits.choice("scenario", n, config.catalogue) for n in config.scenarios)
    ]
    first = arenas[0]

    found: dict[str, list[Row]] = {"results": [], "pilots": [], "robustness": []}
    tasks = [(arena, seed) for seed in seeds for arena in arenas]
    for arena, seed in terminal.track(tasks, "Benchmarking"):
        # An analytic detector is the same at every seed.
        field = arena.learned(seed) | (arena.analytic() if seed == seeds[0] else {})
        found["results"] += arena.accuracy_and_cost(field)
        if arena is first:
            found["robustness"] += arena.robustness(field)
            found["pilots"] += [row for n in config.pilots for row in arena.with_pilots(n, seed)]
    for name, rows in found.items():
        if rows:
            out.table(rows, name)

    labels = {e.name: first.link.label(e.name, e.label) for e in analytic} | {n: n for n in models}
    leaders = _summarise(found["results"], "scenario")
    leaders.sort(key=lambda row: (config.scenarios.index(row["scenario"]), row["sep"]))
    out.table(leaders, "leaderboard")
    for arena in arenas:
        _print(arena.name, [row for row in leaders if row["scenario"] == arena.name], labels)
    out.figure("leaderboard", boards.leaderboard(leaders, labels))
    for row in leaders:
        keys = ("sep", "gap_to_ml", "ber", "gmi", "parameters", "training_seconds", "symbols_per_s")
        out.board.hparams(f"{row['scenario']},{row['detector']}", row, {k: row[k] for k in keys})
    title = points.title(leaders[0])
    if "ml" in labels:
        labels["ml"] = "ML"  # on estimated or wrong parameters it is not exact
    if found["pilots"]:
        means = _summarise(found["pilots"], "pilots")
        series = [
            (labels[n], own) for n in labels if (own := [r for r in means if r["detector"] == n])
        ]
        out.figure(
            "pilots", curves.bands(series, curves.Frame("pilots", "Pilots", title), _SPREAD, "SEP")
        )
        for row in means:
            out.board.scalar(
                f"pilots,{row['detector']}", "sep_vs_pilots", row["sep"], row["pilots"]
            )
    if found["robustness"]:
        means = _summarise(found["robustness"], "mismatch")
        out.figure("robustness", boards.heat_map(means, labels, f"Built for {title}"))


def _summarise(rows: list[Row], key: str) -> list[Row]:
    """For each detector and value of ``key``: means over seeds, and the SEP's range."""
    summary = []
    for own in grouped(rows, [key, "detector"]):
        mean = dict(own[0], seed=None, seeds=len(own))
        for column in own[0]:
            values = [row[column] for row in own]
            if column != "seed" and all(isinstance(value, int | float) for value in values):
                mean[column] = statistics.mean(values)
        rates = [row["sep"] for row in own]
        summary.append(mean | {"sep_min": min(rates), "sep_max": max(rates)})
    return summary


def _print(scenario: str, rows: list[Row], labels: dict[str, str]) -> None:
    header = ["", "SEP", "range", "gap", "BER", "GMI", "params", "train s", "M sym/s"]
    body = [
        [
            labels[row["detector"]],
            terminal.rate(row),
            f"{row['sep_max'] - row['sep_min']:.1e}" if row["seeds"] > 1 else "",
            terminal.gap(row, 2),
            terminal.rate(row, "ber"),
            "–" if row["gmi"] is None else f"{row['gmi']:.3f}",
            str(row["parameters"]),
            f"{row['training_seconds']:.1f}",
            f"{row['symbols_per_s'] / 1e6:.3g}",
        ]
        for row in rows
    ]
    note = "Means over seeds; range: highest less lowest SEP. gap: SEP above exact ML, if known."
    terminal.table(f"{scenario}: {points.title(rows[0])}", header, body, note)
