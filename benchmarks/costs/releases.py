"""Speed beside earlier releases, which are installed from the repository's history."""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks.helpers.measuring import table, verdict
from benchmarks.helpers.publishing import ROOT

COMMITS = {"0.3.0": "3240d13", "0.4.0": "5943f5d"}
# For each job of ``helpers/timed.py``: the release to compare with, and the least ratio of speeds.
TARGETS = dict.fromkeys(("pilots", "symbol", "template", "network"), ("0.4.0", 2.0))
TARGETS["short_code"] = "0.3.0", 1.0


def installed(release: str) -> Path:
    folder = ROOT / "build/releases" / release
    if not folder.exists():
        source = f"git+{ROOT.as_uri()}@{COMMITS[release]}"
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
        subprocess.run([*pip, "--target", folder, source], check=True)
    return folder


def per_second(job: str, package: Path | None) -> float:
    """In a process of its own, with that folder's mlg or else the present one."""
    environment = os.environ | ({"PYTHONPATH": str(package)} if package else {})
    command = [sys.executable, str(ROOT / "benchmarks/helpers/timed.py"), job]
    return float(
        subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout
    )


def main() -> None:
    rows = []
    for job, (release, least) in TARGETS.items():
        before, now = per_second(job, installed(release)), per_second(job, None)
        name, *judged = verdict(f"{job}, beside {release}", now / before, "≥", least)
        rows.append([name, f"{before:.0f}", f"{now:.0f}", *judged])
    table(["Slots or blocks a second", "Before", "Now", "Ratio", "Target", ""], rows)


if __name__ == "__main__":
    main()
