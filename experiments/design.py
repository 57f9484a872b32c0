"""``experiment=design``: one constellation for an error rate or an information rate."""

import math
from dataclasses import dataclass
from typing import Any

import mlg
from mlg.constellations.labelling import has_bits
from mlg.plots import searches
from mlg.search.constraints import closest
from mlg.search.problem import as_array
from mlg.search.search import Step
from mlg.studies.metrics import present
from mlg.studies.scoring import Scoring

from .building import designing
from .reporting import printing
from .running import terminal
from .running.run import Run


@dataclass(kw_only=True)
class Config(designing.ProblemConfig):
    method: designing.MethodConfig
    effort: float
    seconds: float | None


def run(config: Config, out: Run) -> None:
    designer, name = designing.Designer(config, out), config.method.name
    options: dict[str, Any] = {"seed": config.seed, "effort": config.effort}
    if name == "autoencoder":
        options["checkpoint"] = out.folder / "checkpoint.ckpt"
    out.tensorboard.resuming = config.method.resume is not None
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
    rows = designer.rows(
        "design", found, method=name, seed=config.seed, **designing.outcome(design)
    )
    qam = designer.rows("qam", designer.standard("qam")) if has_bits(found.order) else []
    for row, rival in zip(rows, qam, strict=False):
        row |= {
            f"qam_{m}{end}": rival[m + end] for m in present(qam) for end in ("", "_low", "_high")
        }
    label, caption = designing.LABELS[name], f"{designer.metric.label} {design.value}"
    panels = [(caption, designer.problem.detector(found, channels[0]))]
    entries = {label: list(rows)}
    papr_db = 10 * math.log10(found.points.abs().max() ** 2)
    note = f"{design.seconds:.1f} s. Closest points: {closest(as_array(found)):.4f} apart. "
    note += f"Peak power: {max(papr_db, 0):.2f} dB."
    if config.objective == "sep":
        note += f" SEP before refinement: {design.sep_before_refinement}."
    if gap := designing.difference_text(design):
        note += f" {designer.metric.label} minus that of QAM: {gap}."
    if network := getattr(design, "receiver", None):
        mlg.models.save(network, out.path("detector.pt"))
        own = rows[0] | Scoring()({"network": network}, channels[0])[0]
        unmeasured = [key for key in own if key.startswith(("gmi", "mi"))] + ["gap_to_ml"]
        rows.append(own | {"method": name} | dict.fromkeys(unmeasured))
        panels.append((f"Network, SEP {printing.rate(own)}", network))
        note += f" SEP with the network: {printing.rate(own)}."
    rows = out.results(rows)
    out.figure("regions", designer.figure(panels))
    out.figure("search", searches.progress({label: [design]}, {}, designer.title()))
    last = searches.snapshot(found, caption)
    out.tensorboard.figure("constellation", last, round(1e3 * design.seconds) + 1)
    values = {"sep": design.sep.value, config.objective: design.value.value}
    out.tensorboard.hparams("", rows[0], values | {"seconds": design.seconds})
    printing.beside_qam(designer.title(), entries, qam, note)
    if design.interrupted:
        raise KeyboardInterrupt(f"the best design so far is in {out.folder}")
