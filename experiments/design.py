"""``experiment=design``: one constellation that minimises the SEP."""

import math
from dataclasses import dataclass
from typing import Any

import mlg
from mlg.evaluation.adaptive import TOLERANCE
from mlg.plots import decision_regions, searches
from mlg.search.problem import as_array, closest
from mlg.search.search import Step
from mlg.studies import scoring

from .building import designing
from .reporting import printing
from .running import terminal
from .running.run import Run


@dataclass
class Config(designing.ProblemConfig):
    method: designing.MethodConfig
    effort: float
    seconds: float | None


def run(config: Config, out: Run) -> None:
    designer, name = designing.Designer(config), config.method.name
    options: dict[str, Any] = {"seed": config.seed, "effort": config.effort}
    if name == "autoencoder":
        options["checkpoint"] = out.folder / "checkpoint.ckpt"
    out.tensorboard.resuming = config.method.resume is not None
    drawn: list[Step] = []
    with terminal.Meter("Designing") as meter:

        def watch(step: Step) -> None:
            meter.show(step.progress, f"SEP {step.sep:.4g}")
            place = round(1e3 * step.seconds)
            if step.sep > 0:
                out.tensorboard.scalar("", "design/log10_sep_vs_ms", math.log10(step.sep), place)
            if not drawn or (step.sep < drawn[-1].sep and step.seconds > drawn[-1].seconds + 0.5):
                drawn.append(step)
                picture = searches.snapshot(step.constellation, f"SEP {step.sep:.4g}")
                out.tensorboard.figure("constellation", picture, place)

        design = designer.method(config.method)(seconds=config.seconds, callback=watch, **options)

    found, channels = design.constellation, designer.problem.channels
    found.save(out.path("constellation.csv"))
    rows = designer.rows(
        "design", found, method=name, seed=config.seed, **designing.outcome(design)
    )
    panels = [(f"SEP {design.sep}", designer.detector.build(found, channels[0]))]
    body = [["before refinement", str(design.sep_before_refinement)], ["final", str(design.sep)]]
    if network := getattr(design, "receiver", None):
        mlg.models.save(network, out.path("detector.pt"))
        own = rows[0] | scoring.computed(network, channels[0], TOLERANCE)
        rows.append(own | {"detector": "network", "method": name, "gap_to_ml": None})
        panels.append((f"Network, SEP {printing.rate(own)}", network))
        body.append(["with the network", printing.rate(own)])
    rows = out.results(rows)
    title = f"{designing.LABELS[name]}, {designer.title()}"
    out.figure("regions", decision_regions.side_by_side(panels, designer.title(channels[0])))
    out.figure(
        "search", searches.progress({designing.LABELS[name]: [design]}, {}, designer.title())
    )
    last = searches.snapshot(found, f"SEP {design.sep:.4g}")
    out.tensorboard.figure("constellation", last, round(1e3 * design.seconds) + 1)
    out.tensorboard.hparams("", rows[0], {"sep": design.sep.value, "seconds": design.seconds})
    note = f"{design.seconds:.1f} s. Closest points: {closest(as_array(found)):.4f} apart."
    terminal.table(title, ["Design", "SEP"], body, note)
    if design.interrupted:
        raise KeyboardInterrupt(f"the best design so far is in {out.folder}")
