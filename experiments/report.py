"""``experiment=report``: merge run folders into one table, figures, Markdown and LaTeX."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mlg import validation
from mlg.studies import differences, searches, targets
from mlg.studies.metrics import checked, differences_in, is_sampled, present
from mlg.studies.rows import Row, as_shown, grouped, grouped_by, with_baseline
from mlg.studies.uplink import study
from mlg.validation import InputError

from .building.config import BaseConfig
from .reporting import figures, printing, seeds, tables
from .reporting.document import Document
from .reporting.merging import MergedRuns
from .reporting.suites import SECTIONS
from .running import errors, paths
from .running.run import Run

_OWN_METRICS: dict[str, Sequence[str]] = {
    "uplink": study.METRICS,
    "radar_benchmark": ["throughput_mbps"],
    "conformance": [],
    "link_gains": [],
}


@dataclass
class Config(BaseConfig):
    runs: Any  # a folder, or a list of them
    metrics: list[str] | None = None
    labels: dict[str, Any] = field(default_factory=dict)
    scale: str | None = None
    title: str | None = None


def run(config: Config, out: Run) -> None:
    given = config.runs if isinstance(config.runs, list) else [config.runs]
    folders = [Path(paths.located(str(folder))).expanduser().resolve() for folder in given]
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder; check runs")
    merged = MergedRuns(folders)
    if not merged.rows:
        cause = "; ".join([*merged.problems, *merged.left_out([])][:3]) or "check runs"
        raise InputError(f"no finished run with error rates was found; {cause}")
    if out.folder.resolve() in merged.records:
        raise InputError(
            f"the report would overwrite the run in {out.folder}; choose another folder"
        )
    for omission in publish(merged, out, config):
        errors.note(omission)


def publish(merged: MergedRuns, out: Run, config: Config) -> list[str]:
    """Write the report, and return what it does not include."""
    document = Document(merged, _look(merged, config), out)
    held = present(merged.rows)
    for name in () if config.metrics is None else checked(config.metrics):
        if name not in held:
            advice = f"choose metrics from {', '.join(held)}" if held else "drop metrics"
            raise InputError(f"no run has measured {name}; {advice}")

    def metrics_of(rows: list[Row]) -> list[str]:
        runs = (own[0] for own in grouped(rows, ["run"]))
        asked = config.metrics or [name for run in runs for name in _metrics_of(run, merged)]
        return [name for name in dict.fromkeys(asked) if name in present(rows)]

    out.table(merged.rows)
    curves = [row for row in merged.rows if row["experiment"] not in SECTIONS]
    if metrics := metrics_of(curves):
        _add_values(merged.distinct(curves), metrics, document)
        _add_differences(curves, metrics, document)
    else:
        out.unused("scale", "on these runs, whose figures are linear")
    if merged.at_best_mcs:
        _add_best_mcs(document)
    _add_gains([row for row in merged.rows if row.get("target") is not None], document)
    for experiment, add in SECTIONS.items():
        if rows := [row for row in merged.rows if row["experiment"] == experiment]:
            add(rows, metrics_of(rows), document)
    omissions = [*merged.problems, *merged.left_out(document.reported)]
    document.write(omissions)
    return omissions


def _metrics_of(row: Row, merged: MergedRuns) -> Sequence[str]:
    """Those that a row's run asked for."""
    own = _OWN_METRICS.get(row["experiment"])
    return checked(merged.configs[row["run"]].get("metrics")) if own is None else own


def _add_values(rows: list[Row], metrics: list[str], document: Document) -> None:
    document.reported |= {row["run"] for row in document.merged.rows if _has_any(row, metrics)}
    each_seed = tables.markdown(rows, document.keys(rows), metrics)
    if len(means := document.over_seeds(rows)) < len(rows):
        rows, keys = means, document.keys(means)
        document.out.table(seeds.summary(means, keys), "means")
        document.add_markdown(tables.means(means, keys, metrics))
        document.add_markdown(each_seed, "Each seed")
        printing.means(means, keys, metrics[0], document.look.labels)
    else:
        document.add_markdown(each_seed)
    for metric in metrics:
        document.add_curves(rows, metric)


def _has_any(row: Row, metrics: list[str]) -> bool:
    return row["experiment"] not in SECTIONS and any(row.get(x) is not None for x in metrics)


def _add_differences(
    rows: list[Row], metrics: list[str], document: Document, prefix: str = ""
) -> None:
    """Each receiver less the first of its run. A share of the peak would only repeat the Mbit/s."""
    repeated = ["throughput"] if "throughput_mbps" in metrics else []
    if not (columns := differences_in(rows, [x for x in metrics if x not in repeated])):
        return
    runs = grouped(rows, ["run", "scenario"])
    named = [row for own in runs for row in with_baseline(own, document.look.labels)]
    paired = document.over_seeds([row for row in named if differences_in([row], metrics)])
    keys = list(dict.fromkeys([*document.keys(paired), "detector", "versus"]))
    document.add_markdown(tables.markdown(paired, keys, columns), "Paired differences")
    for column in columns:
        document.add_curves(paired, column, prefix)


def _add_best_mcs(document: Document) -> None:
    document.out.table(document.merged.at_best_mcs, "best_mcs")
    rows = [as_shown(row) | {"mcs": "best"} for row in document.merged.at_best_mcs]
    means, metric = document.over_seeds(rows), "throughput_mbps"
    document.add_markdown(tables.markdown(means, document.keys(means), [metric]), "At the best MCS")
    document.add_curves(means, metric, "best_mcs_")
    _add_differences(rows, [metric], document, "best_mcs_")


def _add_gains(rows: list[Row], document: Document) -> None:
    """One row for each search of a level. The suites have tables and figures of their own."""
    merged = document.merged
    curves = [row for row in rows if row["run"] in merged.swept]
    found = searches.one_row_each(curves, lambda x: merged.swept[x["run"]], merged.varied)
    if listed := [*_gain_rows(found, document), *(x for x in rows if x["experiment"] in SECTIONS)]:
        document.out.table(listed, "gains")

    def goal(row: Row) -> tuple[str, str, str, float]:
        metric = "bler" if row.get("receiver") else _metrics_of(row, merged)[0]
        return row["experiment"], metric, searches.level_of(merged.swept[row["run"]]), row["target"]

    for own in (groups := grouped_by(found, goal)):
        _, metric, level, _ = goal(own[0])
        own = [row | {"method": "monte_carlo"} if is_sampled(row, metric) else row for row in own]
        own = document.over_seeds(own)
        shared = differences.shared_title(own, document.look.labels)
        title = f"{searches.heading(own, metric, level)}, {shared}"
        ending = f"_{level}_for_{metric}={own[0]['target']:g}" if len(groups) > 1 else ""
        shown = {"required_db": own}
        if not all(map(searches.is_baseline, own)) and len(own) > 1:
            shown["gain_db"] = searches.with_baselines(own, document.look.labels)
        for column, named in shown.items():
            document.add_levels(named, column, title, ending)


def _gain_rows(found: list[Row], document: Document) -> list[Row]:
    """The rows of ``gains.csv``: what sets each search apart, and what it found."""
    keys = [key for key in document.keys(found) if key not in ("method", "detector")]
    rows = []
    for row in found:
        named = ["receiver"] if row.get("receiver") else ["constellation", "order", "detector"]
        rows.append({key: row.get(key) for key in (*named, *keys, *targets.COLUMNS)})
    return rows


def _look(merged: MergedRuns, config: Config) -> figures.Look:
    """A key of ``labels`` is a name in the results, or the default label of a trained detector."""
    if config.scale is not None:
        validation.choice("scale", config.scale, ("log", "linear"))
    labels = merged.labels()
    named = ("detector", "receiver", "constellation", "channel", "scenario")
    names = {str(row[key]): str(row[key]) for row in merged.rows for key in named if row.get(key)}
    for name, label in labels.items():
        if name.endswith(".pt"):  # also without the conditions of its training, in brackets
            names = {label: name, label.partition(" (")[0]: name} | names
    for key, label in config.labels.items():
        if isinstance(label, dict | list) or label is None:
            raise InputError(
                f"labels.{key} must be text; for a name with dots, write 'labels={{a.b: A}}'"
            )
        labels[names[validation.choice("name in labels", key, names)]] = str(label)
    return figures.Look(labels, config.scale, config.title)
