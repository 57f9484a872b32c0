"""``experiment=design``: one constellation for an error rate or an information rate."""

import math
from dataclasses import dataclass
from typing import Any

import mlg
from mlg.constellations.labelling import has_bits
from mlg.plots import searches
from mlg.search.constraints import closest
from mlg.search.problem import as_array
from mlg.search.search import Design, Step
from mlg.studies.metrics import present

from .building import design_records, designing, receivers
from .building.uplink_designing import designer_for
from .reporting import designs, printing
from .running import terminal
from .running.run import Run


@dataclass(kw_only=True)
class Config(designing.ProblemConfig):
    method: designing.MethodConfig
    effort: float
    seconds: float | None


def run(config: Config, out: Run) -> None:
    designer, name = designer_for(config, out), config.method.name
    options: dict[str, Any] = {"seed": config.seed, "effort": config.effort}
    if name == "autoencoder":
        options["checkpoint"] = out.folder / "checkpoint.ckpt"
    out.tensorboard.resuming = config.method.resume is not None or out.progress.continues
    drawn: list[Step] = []
    with terminal.Meter("Designing") as meter:

        def watch(step: Step) -> None:
            caption, place = f"{designer.metric.label} {step.value:.4g}", round(1e3 * step.seconds)
            meter.show(step.progress, caption)
            out.tensorboard.search_step("", config.objective, step.value, place)
            if not drawn or (
                step.value != drawn[-1].value and step.seconds > drawn[-1].seconds + 0.5
            ):
                drawn.append(step)
                picture = searches.snapshot(step.constellation, caption)
                out.tensorboard.figure("constellation", picture, place)

        design = designer.method(config.method)(seconds=config.seconds, callback=watch, **options)

    found, channels = design.constellation, designer.problem.channels
    found.save(out.path("constellation.csv"))
    rows = designer.design_rows("design", design, method=name, seed=config.seed)
    qam = designer.rows("qam", designer.standard("qam")) if has_bits(found.order) else []
    for row, rival in zip(rows, qam, strict=False):
        row |= {
            f"qam_{m}{end}": rival[m + end] for m in present(qam) for end in ("", "_low", "_high")
        }
    label, caption = designing.LABELS[name], f"{designer.metric.label} {design.value}"
    panels = [(caption, designer.problem.detector(found, channels[0]))]
    entries = {label: list(rows)}
    if network := getattr(design, "receiver", None):
        mlg.models.save(network, out.path("detector.pt"))
        rows.append(rows[0] | designer.network_rates(network) | {"method": name})
        panels.append((f"Network, SEP {printing.rate(rows[-1])}", network))
        entries[f"{label}, with its network"] = rows[-1:]
    rows = out.results(rows)
    receivers.note_if_not_standard(rows)
    out.figure("regions", designer.figure(panels))
    out.figure("search", searches.progress({label: [design]}, {}, designer.title()))
    last = searches.snapshot(found, caption)
    out.tensorboard.figure("constellation", last, round(1e3 * design.seconds) + 1)
    values = {"sep": design.sep.value, config.objective: design.value.value}
    varied = dict.fromkeys(designer.conditions[0])
    out.tensorboard.hparams("", rows[0] | varied, values | {"seconds": design.seconds})
    designs.beside_qam(designer.title(), entries, qam, _note(design, designer.metric.label))
    if len(channels) > 1:
        designs.by_condition(label, entries[label], qam, designer.conditions, config.objective)
    if design.interrupted:
        raise KeyboardInterrupt(f"the best design so far is in {out.folder}")


def _note(design: Design, objective: str) -> str:
    found = design.constellation
    papr_db = 10 * math.log10(found.points.abs().max() ** 2)
    note = f"{design.seconds:.1f} s. Closest points: {closest(as_array(found)):.4f} apart. "
    note += f"Peak power: {max(papr_db, 0):.2f} dB."
    if design.objective == "sep":
        note += f" SEP before refinement: {design.sep_before_refinement}."
    if gap := design_records.difference_text(design):
        note += f" {objective} minus that of QAM: {gap}."
    return note
