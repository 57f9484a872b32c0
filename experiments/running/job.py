"""One job: check its config, run its experiment, and record how it ended."""

import contextlib
import hashlib
import importlib
import inspect
import json
import os
import shlex
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, open_dict

import mlg
from mlg import validation
from mlg.channels.radar import is_swept
from mlg.execution import workers
from mlg.files.recordings import companions
from mlg.nr.receiver.steps import STEPS

from ..building import catalogue, groups
from ..building.config import BaseConfig, typed
from . import errors, locking, paths, records
from .run import Run

EXPERIMENTS = (
    *("compare", "regions", "design", "design_compare", "train", "benchmark"),
    *("paper", "link_gains", "report", "fit", "detect", "clean"),
    *("uplink", "conformance", "radar_benchmark", "decode"),
)
_GROUPS = ("channel", "detector", "model", "receiver", "canceller")  # whose options are classes
_INSTALLED = tuple(map(sysconfig.get_path, ("stdlib", "purelib", "platlib")))
_HASHED_BYTES = 2**26  # a larger input is known by its size and date


def task(raw: DictConfig) -> None:
    """What Hydra calls. In a sweep, a failure is recorded and the other jobs go on."""
    workers.keep_to_cpu_quota()
    context: Any = HydraConfig.get()
    folder = Path(context.runtime.output_dir)
    if context.mode != RunMode.MULTIRUN:
        if context.runtime.choices.get("launcher"):
            errors.note("a launcher serves only sweeps, so this job runs here; add -m to use it")
        with errors.one_line_errors():
            _execute(raw, context, folder, reuse=False, advice=_advice("run", folder))
        return
    try:
        _execute(raw, context, folder, reuse=True, advice=_advice("sweep", folder.parent))
    except locking.FolderInUse as error:
        print(f"mlg: job {folder.name} was refused: {error}", file=sys.stderr)
    except Exception as error:
        if not isinstance(error, errors.BAD_INPUT):
            traceback.print_exc()
        failure = {"overrides": list(context.overrides.task), "error": errors.explain(error)}
        folder.mkdir(exist_ok=True)
        records.write(folder / records.FAILURE, failure)
        print(f"mlg: job {folder.name} failed: {failure['error']}", file=sys.stderr)


def nested(folder: Path, *overrides: str) -> list[dict[str, Any]]:
    """Run another experiment into ``folder``, unless it is there already, and read its results."""
    raw = hydra.compose("config", list(overrides), return_hydra_config=True)
    with open_dict(raw):
        context = raw.pop("hydra")
    folder.mkdir(parents=True, exist_ok=True)
    _execute(raw, context, folder, reuse=True)
    return records.read_results(folder, records.read(folder / records.RUN))


def _advice(mode: str, folder: Path) -> str:
    word = shlex.quote(f"hydra.{mode}.dir={folder}")
    return f"what is finished is kept; to go on, repeat the command with {word}"


def _execute(raw: DictConfig, context: Any, folder: Path, reuse: bool, advice: str = "") -> None:
    with locking.exclusive(folder):
        try:
            _run_experiment(raw, context, folder, reuse, advice)
        finally:
            with contextlib.suppress(OSError):
                folder.rmdir()  # succeeds only if the run was refused and left it empty


def _run_experiment(raw: DictConfig, context: Any, folder: Path, reuse: bool, advice: str) -> None:
    name = validation.choice("experiment", raw.experiment, EXPERIMENTS)
    module = importlib.import_module(f"..{name}", __package__)
    overrides = list(context.overrides.task)
    groups.check(module.Config, name, overrides)
    config = typed(module.Config, raw)
    validation.seed(config.seed)
    for group in _GROUPS:
        if settings := getattr(config, group, None):
            _complete(group, settings, context.runtime.choices.get(group), overrides)
    run = Run(folder, config, overrides, _fingerprint(config))
    for group, option in context.runtime.choices.items():
        if option and not group.startswith("hydra/"):
            catalogue.note_empty_keys(f"{group.partition('@')[0]}/{option}")
    catalogue.note_empty_keys(context.job.config_name or "config")
    if reuse and run.reuse():
        print(f"Already finished: {folder}", file=sys.stderr)
        return
    _note_sweep_of_chips(getattr(config, "channel", None) or {}, run)
    with run.progress.recording(advice), contextlib.closing(run.tensorboard):
        module.run(config, run)
    run.finish()


def _complete(group: str, settings: dict[str, Any], choice: str | None, words: list[str]) -> None:
    """Name the chosen option, and drop an experiment's default levels where it needs none."""
    typed_keys = {word.lstrip("+").partition("=")[0] for word in words}
    settings.setdefault("name", choice or "custom")
    if f"{group}.name" in typed_keys and settings["name"] in catalogue.known(group):
        settings.pop("_target_", None)
    for key in settings.keys() & {"snr_db", "inr_db"}:
        if choice and not catalogue.takes(group, settings, key):
            own = f"{group}.{key}" in typed_keys or key in catalogue.contents(group, choice)
            settings[key] = settings[key] if own else None
    by_pulse = settings.get("pulse_inr_db") is not None and f"{group}.inr_db" not in typed_keys
    if by_pulse and not catalogue.requires(group, settings, "inr_db"):
        settings["inr_db"] = None


def _note_sweep_of_chips(channel: dict[str, Any], run: Run) -> None:
    """The class cannot tell its default sweep, which ``channel=radar`` gives, from a typed one."""
    if channel.get("name") == "radar" and not is_swept(channel.get("shape") or "lfm"):
        run.unused("channel.sweep_mhz", "on a pulse of chips")


def _fingerprint(config: BaseConfig) -> str:
    """A digest of all that decides the results: config, version, and the files that it names."""
    settings = asdict(config)
    described = [(group, settings[group]) for group in _GROUPS if settings.get(group)]
    for group in _GROUPS[1:]:
        listed = settings.get(f"{group}s", []) + settings.get(f"bursty_{group}s", [])
        if group == "model":
            listed += settings.get("detectors", [])
        names = [name for name in listed if name in catalogue.known(group)]
        described += [(group, catalogue.contents(group, name)) for name in names]
    added = settings.get("channel") or {}
    while isinstance(added := added.get("plus"), dict) and added.get("name"):
        described.append(("channel", catalogue.contents("channel", added["name"])))
    in_rows = [part for name in settings.get("receivers", []) for part in name.split("+")]
    before_plus = set(in_rows).difference(settings.get("receivers", []))
    named = [name for name in catalogue.known("receiver") if name in before_plus]
    described += [("receiver", catalogue.contents("receiver", name)) for name in named]
    for group in STEPS:
        named = list(_strings([each.get(group) for _, each in described]))
        if group == "canceller":
            named += in_rows
        files_named = [name for name in named if name in catalogue.known(group)]
        described += [(group, catalogue.contents(group, name)) for name in files_named]
    demappers = [*in_rows, *_strings([each.get("demapper") for _, each in described])]
    detectors = [name for name in demappers if name in catalogue.known("detector")]
    described += [("detector", catalogue.contents("detector", name)) for name in detectors]
    texts = _strings([settings, demappers])
    files = [Path(os.path.expanduser(paths.located(text))) for text in texts]
    for group, each in described:
        if "shipped" in each:  # mlg's version stands for its weights
            continue
        maker = catalogue.target(group, each)
        files += _source_files(sys.modules.get(maker.__module__), set())
    digest = hashlib.sha256(json.dumps([mlg.__version__, settings, described]).encode())
    for file in dict.fromkeys(files):
        with contextlib.suppress(OSError, ValueError):  # most strings name no file
            for path in filter(Path.is_file, (file, *companions(file))):
                status = path.stat()
                dated = b"%d %d" % (status.st_size, status.st_mtime_ns)
                digest.update(path.read_bytes() if status.st_size <= _HASHED_BYTES else dated)
    return digest.hexdigest()


def _source_files(module: Any, seen: set[str]) -> Iterator[Path]:
    """Of a module, and of all that it takes from modules which are not installed packages."""
    file = getattr(module, "__file__", None)
    if file and file not in seen:
        seen.add(file)
        yield Path(file)
        if not module.__name__.startswith("mlg.") and not file.startswith(_INSTALLED):
            for used in list(vars(module).values()):
                yield from _source_files(inspect.getmodule(used), seen)


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings(item)
