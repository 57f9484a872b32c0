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
# The tutorial quotes its results, and so runs at full effort. Elsewhere a little will do.
SHORTENED = {
    r"^mlg experiment=design ": r"\g<0>effort=0.05 ",
    r"^mlg experiment=train ": r"\g<0>steps=10 ",
    r"^mlg 'detectors=\[[\w,]*gmm\]' ": r"\g<0>effort=0.05 ",
    r"^mlg experiment=paper$": r"\g<0> preset=quick items=[table,rayleigh]",
}
PAGES = ["README.md", "CONTRIBUTING.md", *sorted(f"docs/{x.name}" for x in ROOT.glob("docs/*.md"))]


@pytest.fixture
def as_reader(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def blocks_of(page):
    found = re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)
    return [(language, code) for language, code in found if language not in ("text", "yaml")]


@pytest.mark.manual
@pytest.mark.parametrize("page", list(filter(blocks_of, PAGES)))
def test_every_block_runs(page, as_reader):
    names = {}
    for language, code in blocks_of(page):
        if language == "python":
            exec(code, names)
            continue
        assert language == "sh"
        for pattern, new in (ADAPTED | ({} if "tutorial" in page else SHORTENED)).items():
            code = re.sub(pattern, new, re.sub(r" +#.*", "", code), flags=re.M)
        subprocess.run(["bash", "-e", "-c", code], check=True)


@pytest.mark.manual
def test_commands_in_the_text_name_real_keys_and_benchmarks(as_reader):
    """These are too long to run, or need files that are not ours."""
    text = "".join((ROOT / page).read_text() for page in PAGES)
    commands = re.findall(r"`(mlg [^`]*=[^`]*)`", text)
    assert commands
    for command in commands:
        if " -m " in command:  # Hydra shows the config only of a single job, so take the first
            command = re.sub(r" -m(?= )|,\S+", "", command)
        line = " ".join(command.split()) + " --cfg job" * ("--help" not in command)
        subprocess.run(["bash", "-c", line], check=True, capture_output=True)
    for names in re.findall(r"BENCHMARKS=('[a-z_\s]+'|[a-z_]+)", text):
        assert all(list(ROOT.glob(f"benchmarks/*/{x}.py")) for x in names.strip("'").split())


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"^::: (\S+)", (ROOT / "docs/api.md").read_text(), re.M))
    for module in (mlg, mlg.nr, mlg.models, mlg.plots):
        assert {f"{module.__name__}.{name}" for name in module.__all__} <= listed


def test_the_citation_has_this_version():
    assert f"\nversion: {mlg.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_every_measured_table_is_filled_by_a_benchmark():
    text = "".join((ROOT / page).read_text() for page in PAGES)
    tables = dict(re.findall(r"<!-- measured: (\w+) -->(.*?)<!-- end -->", text, re.S))
    scripts = "".join(path.read_text() for path in ROOT.glob("benchmarks/*/*.py"))
    assert set(tables) == set(re.findall(r'publish\(\s*"(\w+)"', scripts))
    assert all("| --- |" in table for table in tables.values())
