"""No key of any experiment is set and then ignored.

A key that is used is also checked. So each in turn gets a value that fits its type and makes no
sense, and the command must refuse it, or say that the key has no effect.
"""

import copy
import dataclasses
import importlib
import os
import typing
from pathlib import Path

import hydra
import numpy as np
import pytest
from omegaconf import OmegaConf, open_dict

from mlg.experiments.running import errors, job, paths

LINK = ["constellation.order=2"]
DETECT = ["experiment=detect", "recording=rx.npy", "noise_power=1"]
DETECT += ["channel.snr_db=10", "channel.inr_db=0"]
COMMANDS = {
    "compare": [*LINK, "sweep.values=0", "detectors=[euclidean]", "metrics=[sep,bler]"],
    "regions": [*LINK, "detectors=[euclidean]"],
    "design": [*LINK, "effort=1e-3"],
    "design_compare": [*LINK, "seconds=0.1", "seeds=1", "sweep.values=0"],
    "train": [*LINK, "steps=1"],
    "benchmark": ["scenarios=[spiky]", "seeds=1", "effort=1e-3", "pilots=[]", "models=[gmm]"],
    "paper": ["items=[table]"],
    "link_gains": ["links=[paper]", "m=[1]", "effort=1e-3", "target=0.5", "block_errors=5"],
    "report": ["runs=earlier"],
    "fit": ["recording=rx.npy"],
    "detect": DETECT[1:],
    "uplink": ["slot.prbs=1", "sweep.values=0", "max_frames=1"],
    "clean": ["recording=rx.npy"],
    "decode": ["recording=rx.npy", "sample_rate_mhz=3.84", "slot.prbs=1"],
    "radar_benchmark": ["scenarios=nakagami", "antennas=1", "pulse_inr_db=0", "frames=1"],
    "conformance": ["mcs=[2]", "prbs=[24]", "antennas=[2]", "max_frames=1"],
}
MORE = [
    ("compare", "method=both"),
    ("compare", "channel=radar"),
    ("compare", "channel=recorded", "channel.path=rx.npy"),
    ("design", "method=autoencoder"),
    ("uplink", "receiver=scalar"),
]
NAMES = {
    "experiment",
    "label",
    "name",
    "title",
    "_target_",
}  # they choose or label: any text may do
SWITCHES = {"labels", "llr", "export"}  # no value is senseless; each has a test of its own


def leaves(config, kind, prefix=""):
    hints = typing.get_type_hints(kind) if dataclasses.is_dataclass(kind) else {}
    for key, value in config.items():
        hint = hints.get(key, (typing.get_args(kind) or [None])[-1])
        if isinstance(value, dict) and value:
            yield from leaves(value, hint, f"{prefix}{key}.")
        elif key not in NAMES | SWITCHES and not isinstance(value, dict):
            value = -999e9 if key in ("sweep_mhz", "cfo_hz") else -999  # those two may be negative
            yield prefix + key, [value] if "list" in str(hint) or "over." in prefix else value


@pytest.mark.slow
@pytest.mark.parametrize("case", [(name,) for name in job.EXPERIMENTS] + MORE, ids=" ".join)
def test_every_key_is_heeded(case, command, monkeypatch):
    def stop(text):
        raise Warning(text)

    monkeypatch.setattr(errors, "note", stop)
    monkeypatch.setattr(paths, "start", os.getcwd)  # Hydra remembers an earlier test's folder
    name, *options = case
    np.save("rx.npy", np.random.default_rng(0).normal(size=(4000, 2)) @ [1, 1j])
    if name == "report":
        command(*LINK, "sweep.values=0", folder="earlier")
    words = [f"experiment={name}", *COMMANDS[name], *options]
    with hydra.initialize_config_module("mlg.conf", version_base="1.3"):
        raw = hydra.compose("config", words, return_hydra_config=True)
        with open_dict(raw):
            context = raw.pop("hydra")
        config = OmegaConf.to_container(raw, resolve=True)
        keys = dict(leaves(config, importlib.import_module(f"mlg.experiments.{name}").Config))
        group = options[0].partition("=")[0] if options else ""
        # One key stands for those of all scenarios that are not run.
        skipped = tuple(f"catalogue.{x}." for x in config.get("catalogue", ()) if x != "spiky")
        tried = [key for key in keys if key.startswith(group) and not key.startswith(skipped)]
        assert tried
        said = {
            key: answer(raw, context, key, keys[key])
            for key in tried + ["catalogue.weak.m"] * bool(skipped)
        }
    named = {key: key.rpartition(".")[2] in text or "-999" in text for key, text in said.items()}
    assert {key: said[key] for key in said if not named[key]} == {}


def answer(raw, context, key, value):
    """The refusal, or the first note. Composing anew for each key would take far longer."""
    raw, context = copy.deepcopy(raw), copy.deepcopy(context)
    OmegaConf.update(raw, key, value)
    context.overrides.task.append(f"{key}={value}")
    Path("out").mkdir(exist_ok=True)
    try:
        job._execute(raw, context, Path("out").absolute(), reuse=False)
    except (*errors.BAD_INPUT, Warning) as error:
        return errors.explain(error)
    return ""


@pytest.mark.slow
@pytest.mark.parametrize("words", [DETECT, ["experiment=design"], ["experiment=design_compare"]])
@pytest.mark.parametrize("choice", ["detector=cai", "+detector.terms=1"])
def test_trained_and_detector_exclude_each_other(refusal, words, choice):
    assert "only one of the two" in refusal(*words, "trained=detector.pt", choice)
