"""Around ``mlg -m``: name the jobs, note which were planned, and report at the end.

Scheduling is left to Hydra's launchers.
"""

import sys
from contextlib import ExitStack
from pathlib import Path
from shutil import which
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf, read_write

from mlg.files.storage import plain_name
from mlg.validation import InputError

from . import axes, errors, locking, records

_open: list[tuple[Path, list[list[str]]]] = []  # the running sweep's folder and jobs
_lock = ExitStack()  # holds that folder until the report is written


class Planner(Callback):
    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        with errors.one_line_errors():  # Hydra would make a warning of a callback's exception
            _plan(config)


def _plan(config: DictConfig) -> None:
    if config.hydra.launcher._target_.endswith("SlurmLauncher") and not which("srun"):
        raise InputError(
            "Slurm's srun was not found; submit from a login node, or use launcher=joblib"
        )
    swept = {each.get_key_element() for each in _overrides(config) if each.is_sweep_override()}
    added = axes.overrides_for(config, {key.lstrip("+") for key in swept})
    with read_write(config.hydra.overrides.task):
        config.hydra.overrides.task.extend(added)

    def name(overrides: Any) -> str:
        """What sets a job apart, as in ``m=2,constellation=qam``; never its place in line."""
        own = [word for word in overrides if word.partition("=")[0] in swept]
        text = ",".join(word.lstrip("+").removeprefix("channel.") for word in own)
        return plain_name(text.translate({ord(mark): None for mark in "[]"}) or "run")

    # Launchers carry resolvers over to their workers.
    OmegaConf.register_new_resolver("mlg.job_name", name, replace=True)
    (jobs,) = BasicSweeper.split_arguments(_overrides(config), None)
    folder = Path(config.hydra.sweep.dir).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    _lock.enter_context(locking.exclusive(folder, "hydra.sweep.dir"))
    planned = [{"name": name(job), "overrides": job} for job in jobs]
    records.write(folder / records.SWEEP, {"jobs": planned})
    _open.append((folder, jobs))


def _overrides(config: DictConfig) -> list[Override]:
    """Those of a config file's sweep, and then those of the command line."""
    listed = (config.hydra.sweeper.get("params") or {}).items()
    words = [f"{key}={value}" for key, value in listed] + list(config.hydra.overrides.task)
    return OverridesParser.create(GlobalHydra.instance().config_loader()).parse_overrides(words)


def abandon() -> None:
    """Hydra refused the sweep before any job ran, so there is nothing to report."""
    _open.clear()


def conclude() -> bool:
    """Report on the sweep that just ran, if one did. Returns whether all its jobs finished."""
    with _lock:
        return _report(*_open.pop()) if _open else True


def _report(folder: Path, jobs: list[list[str]]) -> bool:
    from .. import report  # these load torch, which the command's help does without
    from ..reporting.merging import MergedRuns
    from .run import Run

    merged = MergedRuns([folder], jobs)
    if merged.rows:
        config = report.Config("report", 0, [str(folder)])
        report.publish(merged, out := Run(folder, config, []), config)
        out.tensorboard.close()
        out.finish()
    for problem in merged.problems:
        print(f"mlg: {problem}", file=sys.stderr)
    return not merged.problems
