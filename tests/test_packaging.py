import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = {
    "mlg": "mlg",
    "conf": "mlg/conf",
    "experiments": "mlg/experiments",
    "models": "mlg/models",
}


@pytest.mark.slow
def test_the_wheel_is_complete_and_runs_beside_a_users_own_models_and_conf(tmp_path):
    source, site, home = (tmp_path / name for name in ("source", "site", "home"))
    expected = set()
    for folder, installed in FOLDERS.items():
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
        files = [path for path in (source / folder).rglob("*") if path.is_file()]
        expected |= {
            f"{installed}/{path.relative_to(source / folder).as_posix()}" for path in files
        }
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = ["pip", "wheel", "--no-deps", "--no-index", "--no-build-isolation", "-w", tmp_path]
    subprocess.run([sys.executable, "-m", *build, source], check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("mlg-*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
        wheel.extractall(site)

    (home / "conf").mkdir(parents=True)
    (home / "conf/config.yaml").write_text("broken: [")
    (home / "models.py").write_text("raise RuntimeError('the wrong models')")
    program = (
        "import sys, mlg\n"
        "assert not {'hydra', 'lightning', 'matplotlib'} & set(sys.modules)\n"
        "from mlg.experiments import cli\n"
        f"assert cli.__file__.startswith({str(site)!r})\n"
        "cli.main()\n"
        "assert 'lightning' not in sys.modules"
    )
    words = ["constellation.order=4", "sweep.values=[0]", "method=monte_carlo", "hydra.run.dir=out"]
    words.append("detectors=[mlg,cai,euclidean,ml,pretrained]")
    environment = os.environ | {"PYTHONPATH": str(site)}
    subprocess.run([sys.executable, "-c", program, *words], cwd=home, env=environment, check=True)
    assert len((home / "out/results.csv").read_text().splitlines()) == 6

    words = ["experiment=uplink", "receivers=[pretrained]", "slot.prbs=2", "max_frames=1"]
    words += ["sweep.values=15", "hydra.run.dir=uplink"]
    subprocess.run([sys.executable, "-c", program, *words], cwd=home, env=environment, check=True)
    assert (site / "mlg/models/weights/neural_receiver.pt").stat().st_size < 10**6
