"""``experiment=train``, for a model that is a receiver of the uplink."""

import dataclasses
from functools import partial
from typing import Any

from mlg import nr
from mlg.channels.analytic import AWGNChannel
from mlg.studies.rows import Row
from mlg.studies.uplink import study, suite
from mlg.validation import InputError

from ..models.training.mix import shannon_snr_db
from ..models.training.receiver_training import default_links
from .building import receivers, training
from .reporting import uplink_tables
from .running import paths, terminal
from .running.run import Run

_DEFAULT_CHANNEL = {"name": "nakagami", "snr_db": 20, "inr_db": 20}  # of the experiment
_SCENARIOS = ("none", "q3n2", "hopping", "p0n2")  # the last two are kept out of the mix
_PULSE_INR_DB = 40
_MARGIN_DB = 7  # over the SNR of Shannon's limit, where a few per cent of the blocks fail
_FRAMES = 30
_RIVALS = ("pilots", "symbol")


def run(config: training.Config, out: Run) -> None:
    for key in ("constellation", "metrics"):
        out.unused(key, "on a receiver of the uplink")
    if config.export:
        raise InputError("a receiver of the uplink cannot be exported; drop export")
    slot = nr.Slot(**receivers.checked_keys("slot", config.slot))
    settings, spec = (
        receivers.checked_keys("link", config.link),
        receivers.described(config.model, "model"),
    )
    receiver = spec.build(slot)
    own_channel = not _DEFAULT_CHANNEL.items() <= config.channel.items()
    if own_channel or out.overrode_within("channel"):
        links = [receivers.uplink(slot, config.channel, settings, out)]
        tests = {config.channel["name"]: links[0]}
        for key, reason in receivers.idle_keys(links).items():
            out.unused(key, reason)
    else:
        antennas = nr.Uplink(slot, AWGNChannel(0), **settings).antennas
        if "adc_bits" in settings:  # it replaces the converter of each link that has one
            settings = {"adc_headroom_db": None} | settings
        resume = config.resume and paths.located(config.resume)
        mix = default_links(receiver, config.seed, antennas, resume)
        links = [dataclasses.replace(link, **settings) for link in mix]
        tests = {name: _scenario(name, slot, antennas, settings) for name in _SCENARIOS}

    seconds = training.fit(receiver, links, config, out)

    rivals = [receivers.named(name) for name in _RIVALS]
    makers = {spec.name: lambda _: receiver} | {each.name: each.build for each in rivals}
    options = {"transmissions": 1, "seed": config.seed, "max_frames": _FRAMES}
    jobs = [
        partial(study.measured, link, makers, options, {"scenario": name})
        for name, link in tests.items()
    ]
    rows: list[Row] = [row for own in terminal.track_jobs(jobs, "Simulating") for row in own]
    for row in rows:
        row["training_seconds"] = seconds if row["receiver"] == spec.name else None
    out.labels = {each.name: each.label for each in (spec, *rivals)}
    out.table(rows)
    own = {f"bler/{x['scenario']}": x["bler"] for x in rows if x["receiver"] == spec.name}
    out.tensorboard.hparams("", rows[0], own)
    uplink_tables.scenarios(rows, out.labels, f"Trained in {seconds:.0f} s.")


def _scenario(name: str, slot: nr.Slot, antennas: int, settings: dict[str, Any]) -> nr.Uplink:
    link = suite.link_of(name, antennas, _PULSE_INR_DB)
    snr_db = round(shannon_snr_db(slot, antennas) + _MARGIN_DB)
    return study.changed(study.at_snr(link, snr_db), **slot.settings(), **settings)
