"""``experiment=link_gains``: what the paper's detector and designs gain on coded links."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import mlg
from mlg import validation
from mlg.channels.pulsed import is_bursty
from mlg.coding import ldpc
from mlg.execution import journal
from mlg.plots import gains
from mlg.studies import targets
from mlg.studies.curves import Curves
from mlg.studies.measuring import Code
from mlg.studies.rows import Row, grouped, grouped_by
from mlg.studies.scoring import Scoring
from mlg.studies.sweep import Sweep
from mlg.validation import InputError

from .building import components, design_records
from .building.config import BaseConfig
from .reporting import printing
from .running import terminal
from .running.run import Run

_QAM = mlg.Constellation.qam(16)
_WORKING_GMI = 2.44  # bits, at which the default code loses 1 % of its blocks in noise alone
_ABOVE_INR_DB = 16  # an SNR at which QAM surely has that GMI
_LOWEST_SNR_DB, _HIGHEST_SNR_DB = 8, 58  # noise alone needs about the lowest
_LEAST_ERRORS = 25  # blocks, however long the code, so that a clean run clears the target
# The simple receivers: for any interference, for pulses, and for a radar's narrow band under OFDM.
_SIMPLE, _FOR_PULSES = ("euclidean", "mixture"), ("clipped", "blanking")
_BASELINES = (*_SIMPLE, *_FOR_PULSES, "subcarrier_variance")
_CURVE = ["link", "m", "code_k"]  # receivers that share these are compared
_BEST_UNDER_RADAR = "chirp"  # of the leaderboard's receivers that need no training


class _Link(NamedTuple):
    title: str
    of: Callable[[mlg.Channel], mlg.Channel]
    file: str  # its word in the names of the designs' files


_LINKS = {
    "paper": _Link("The paper's link", lambda x: x, "steady"),
    "random_angle": _Link("Random angle", lambda x: x.faded(rice_k=math.inf), "turning"),
    "rayleigh": _Link("Rayleigh fading", lambda x: x.faded(rice_k=0), "rayleigh"),
    "pulses": _Link("Pulses", lambda x: x.pulsed(duty=0.3), "pulsed"),
    "ofdm": _Link("OFDM", lambda x: x.ofdm(subcarriers=64, prefix=16), "gaussian"),
}


@dataclass
class Config(BaseConfig):
    inr_db: float
    m: list[float]
    links: list[str]
    radar: str | None
    target: float
    block_errors: int
    effort: float
    radar_k: list[int] = field(default_factory=lambda: [512, 2048, 8448])


class _Entry(NamedTuple):
    link: str
    title: str
    channel: mlg.Channel
    detector: str
    constellation: str = "qam"
    points: mlg.Constellation = _QAM
    k: int = ldpc.K  # at a code rate of 1/2


class _Required(NamedTuple):
    row: Row
    crossing: targets.Crossing


def run(config: Config, out: Run) -> None:
    links = {name: _LINKS[validation.choice("link", name, _LINKS)] for name in config.links}
    inr_db = validation.real("inr_db", config.inr_db, 0, 25)
    sources = [mlg.NakagamiChannel(20, inr_db, m) for m in dict.fromkeys(config.m)]
    if not (links and sources):
        raise InputError("list one or more links, and one or more values of m")
    validation.real("target", config.target, 1e-4, 0.5)
    validation.integer("block_errors", config.block_errors, 1, 10**5)
    validation.real("effort", config.effort, 1e-3, 1e3)
    mlg.simulate_coded(mlg.MLDetector(_QAM, sources[0]), sources[0], max_blocks=1)  # needs Sionna

    entries = _under_radar(config, out) + _on_links(config, links, sources, out)
    out.progress.listed = "required"
    jobs = [partial(_required, config, entry, place) for place, entry in enumerate(entries)]
    found = terminal.track_jobs(jobs, "Coded links")
    curves = grouped_by(found, lambda each: tuple(each.row[key] for key in _CURVE))
    rows = [row for own in curves for row in _with_gains(own)]
    out.table(rows)
    out.figure("link_gains", gains.by_link(rows, _BASELINES))
    for own in grouped(rows, _CURVE):
        printing.link_gains(own)
    for row in rows:
        series = ",".join(str(row[key]) for key in ("link", "m", "constellation", "detector"))
        series += f",k={row['code_k']}" * (row["code_k"] != ldpc.K)
        levels = {key: row[key] for key in ("required_db", "gain_db")}
        out.tensorboard.hparams(series, row | {"scenario": row["link"]}, levels)


def _under_radar(config: Config, out: Run) -> list[_Entry]:
    """A short codeword can lie within one pulse, so the gain is given for several lengths."""
    if config.radar is None:
        out.unused("radar_k", "with radar=null")
        return []
    lengths = sorted({validation.integer("radar_k", k, *ldpc.K_RANGE) for k in config.radar_k})
    if not lengths:
        raise InputError("list one or more codeword lengths in radar_k, or set radar=null")
    for k in lengths:
        ldpc.ldpc_code(k, 2 * k, _QAM.bits.shape[1])  # a code that cannot decode is refused now
    radar = _LINKS["ofdm"].of(mlg.RadarChannel.preset(config.radar, 20, config.inr_db))
    title, names = f"Simulated radar {config.radar}, OFDM", (_BEST_UNDER_RADAR, "mlg", *_BASELINES)
    return [_Entry("radar", title, radar, name, k=k) for k in lengths for name in names]


def _on_links(
    config: Config, links: dict[str, _Link], sources: list[mlg.NakagamiChannel], out: Run
) -> list[_Entry]:
    """The paper's design is the same on every link. The one for the GMI is made for its link."""
    wanted = [("gmi", name) for name in links]
    cases = [(*kind, source) for kind in (*wanted, ("sep", "paper")) for source in sources]
    jobs = [partial(journal.kept, "design", x, partial(_design, config, *x)) for x in cases]
    found = [design_records.unpacked_points(x) for x in terminal.track_jobs(jobs, "Designs")]
    designs, entries = dict(zip(cases, found, strict=True)), list[_Entry]()
    for (objective, name, source), points in designs.items():
        points.save(out.path(f"{objective}_design,{_LINKS[name].file},m={source.m:g}.csv"))
    for source in sources:
        for name, link in links.items():
            entry = partial(_Entry, name, link.title, channel := link.of(source))
            baselines = _SIMPLE + _FOR_PULSES if is_bursty(channel) else _SIMPLE
            entries += map(entry, (*baselines, "mlg", "ml"))
            entries.append(entry("mlg", "sep_design", designs["sep", "paper", source]))
            entries.append(entry("ml", "gmi_design", designs["gmi", name, source]))
    return entries


def _design(config: Config, objective: str, link: str, source: mlg.Channel) -> dict[str, Any]:
    """Made at the SNR at which the code starts to work on QAM."""
    channel, span = _LINKS[link].of(source), [0, config.inr_db + _ABOVE_INR_DB]
    rates = partial(mlg.compare, axis="snr_db", values=span, metrics=["gmi"], tol=1e-2)
    row, _ = rates(_QAM, channel, mlg.MLDetector, target=_WORKING_GMI)
    channel = channel.replace(snr_db=round(row["required_db"], 1))
    detector = mlg.MLGDetector if objective == "sep" else mlg.MLDetector
    design = mlg.design_de(
        _QAM.order, channel, detector, objective=objective, seed=config.seed, effort=config.effort
    )
    if design.interrupted:
        raise KeyboardInterrupt
    return design_records.packed_points(design.constellation)


def _required(config: Config, entry: _Entry, place: int) -> _Required:
    spec = components.named(entry.detector)
    # A waterfall steepens with √k, so a longer code needs fewer errors for as tight an interval.
    fewer = math.ceil(config.block_errors * math.sqrt(ldpc.K / entry.k))
    errors = min(max(fewer, _LEAST_ERRORS), config.block_errors)
    code = Code(entry.k, 2 * entry.k, errors, max_blocks=math.ceil(errors / config.target))
    curves = Curves(
        entry.constellation,
        entry.points,
        {spec.name: spec.build},
        Sweep(entry.channel, "snr_db", _HIGHEST_SNR_DB),
        Scoring(["bler"], code=code),
        config.seed,
        config.target,
    )
    # A level that fails costs few blocks, so the search for the waterfall climbs.
    crossing = curves.crossing(spec.name, [], start=_LOWEST_SNR_DB)

    design = {"qam": "", "sep_design": ", SEP design", "gmi_design": ", GMI design"}
    row = {"link": entry.link, "title": entry.title, "order": _QAM.order}
    row |= {"inr_db": config.inr_db, "m": entry.channel.settings.get("m"), "code_k": entry.k}
    row["constellation"] = entry.constellation
    row |= {"detector": entry.detector, "label": spec.label + design[entry.constellation]}
    # The gain is known only once the link's other receivers are.
    levels = targets.columns(crossing, crossing, config.target)
    row |= {key: x for key, x in levels.items() if not key.startswith("gain")}
    journal.kept("required", place, lambda: [row], [place])
    return _Required(row, crossing)


def _with_gains(found: list[_Required]) -> list[Row]:
    """Over the simple receiver that needs the least SNR."""
    rivals = [each for each in found if each.row["detector"] in _BASELINES]
    best = min(rivals, key=lambda each: each.crossing.value or math.inf)
    over = {"over": best.row["detector"]}
    return [row | targets.columns(own, best.crossing, row["target"]) | over for row, own in found]
