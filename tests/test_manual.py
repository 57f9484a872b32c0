"""The manual's blocks run as a reader would type them, and its reference is complete."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import mlg

ROOT = Path(__file__).parents[1]
# What a line becomes here. This very environment came from those that are dropped.
ADAPTED = {
    r"^(make test|source \S+|pip install .*)$": "",
    r"^make run": f"make -C {ROOT} VENV={sys.prefix} run ARGS=hydra.run.dir=$PWD/first",
    r"^tensorboard .*": r"\g<0> --inspect",  # reads the logs, and serves nothing
}


@pytest.mark.manual
@pytest.mark.parametrize(
    "page", ["README.md", "docs/tutorial.md", "docs/pytorch.md", "CONTRIBUTING.md"]
)
def test_every_block_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)
    assert {language for language, _ in blocks} - {"text"} in ({"python"}, {"python", "sh"})
    names = {}
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        elif language == "sh":
            for pattern, new in ADAPTED.items():
                code = re.sub(pattern, new, re.sub(r" +#.*", "", code), flags=re.M)
            subprocess.run(["bash", "-e", "-c", code], check=True)


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"^::: (\S+)", (ROOT / "docs/api.md").read_text(), re.M))
    for module in (mlg, mlg.models, mlg.plots):
        assert {f"{module.__name__}.{name}" for name in module.__all__} <= listed


def test_the_citation_has_this_version():
    assert f"\nversion: {mlg.__version__}\n" in (ROOT / "CITATION.cff").read_text()
