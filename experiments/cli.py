"""The entry point: compose the config, run one experiment, and report bad input in one line."""

import contextlib
import importlib
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException
from yaml import YAMLError

from mlg import limits
from mlg.experiments.config import typed
from mlg.experiments.run import Run
from mlg.limits import InputError

EXPERIMENTS = ("compare", "regions", "design", "design_compare", "train", "benchmark")
_BAD_INPUT = (InputError, HydraException, OmegaConfBaseException, YAMLError, OSError)
_DEBUGGING = os.environ.get("HYDRA_FULL_ERROR") == "1"


def main() -> None:
    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that Hydra raises instead of printing
    with _one_line_errors():
        _job()


@hydra.main(config_path="pkg://mlg.conf", config_name="config", version_base="1.3")
def _job(raw: DictConfig) -> None:
    folder = Path(HydraConfig.get().runtime.output_dir)
    # In a sweep, Hydra goes on with the other jobs and then names the one that failed.
    alone = HydraConfig.get().mode == RunMode.RUN
    try:
        with _one_line_errors() if alone else contextlib.nullcontext():
            name = limits.choice("experiment", raw.experiment, EXPERIMENTS)
            module = importlib.import_module(f"mlg.experiments.{name}")
            config = typed(module.Config, raw)
            limits.seed(config.seed)
            run = Run(folder, config)
            with contextlib.closing(run.board):
                module.run(config, run)
            run.finish()
    finally:
        with contextlib.suppress(OSError):
            folder.rmdir()  # succeeds only if the run was refused and left it empty


@contextlib.contextmanager
def _one_line_errors() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as stop:
        print("mlg: interrupted", *stop.args, sep="; ", file=sys.stderr)
        sys.exit(130)
    except _BAD_INPUT as error:
        if _DEBUGGING:
            raise
        print("mlg: error:", *_explain(error).split(), file=sys.stderr)
        sys.exit(2)


def _explain(error: BaseException) -> str:
    first = str(error).strip().partition("\n")[0]
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        return f"unknown {group} {name!r}; choose from {', '.join(error.options)}"
    if isinstance(error, OverrideParseException):
        return f"cannot parse {error.override!r}; write key=value, and quote lists: 'key=[1,2]'"
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key} is required; add {error.full_key}=…"
    if unknown := re.search(r"Could not override '([^']*)'|Key '([^']*)' not in", first):
        key = unknown[1] or getattr(error, "full_key", None) or unknown[2]
        return f"unknown key {key!r}; add --help to the command to list the keys"
    if isinstance(error, OmegaConfBaseException):
        return f"{error.full_key}: {first}" if error.full_key else first
    if isinstance(error, HydraException):
        if "Ambiguous value" in first:
            return f"{first}; add -m to sweep, or write a list as 'key=[1,2]'"
        return f"{first}: {_explain(error.__cause__)}" if error.__cause__ else first
    return str(error)
