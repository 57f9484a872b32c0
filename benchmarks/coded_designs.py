"""What a coded link gets from a design, and how much of it survives a changed channel.

Writes ``outputs/coded_designs.png``. Designs and links use exact ML, which knows the channel.
"""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from measuring import table

import mlg
from mlg import plots

STEADY = mlg.NakagamiChannel(snr_db=21, inr_db=15, m=5)
# Each SNR is that of the design, near the waterfall.
CHANNELS = {"Continuous": STEADY, "Pulsed, duty 0.3": STEADY.replace(snr_db=15).pulsed(0.3)}
CHANGES = {
    "none": (0, 0),
    "axes rotated by 15°": (15, 0),
    "axes rotated by 45°": (45, 0),
    "INR 3 dB lower": (0, -3),
    "INR 3 dB higher": (0, 3),
}


def decibels(row: dict[str, Any], column: str) -> str:
    if row[column] is None or None in (row[f"{column}_low"], row[f"{column}_high"]):
        return str(row["target_status"])
    return f"{row[column]:.2f} ± {(row[f'{column}_high'] - row[f'{column}_low']) / 2:.2f}"


def main() -> None:
    figure, lines = Figure((9, 3.6), layout="constrained"), []
    for axes, (name, channel) in zip(figure.subplots(1, 2), CHANNELS.items(), strict=True):
        shapes = {
            "QAM": mlg.Constellation.qam(16),
            "SEP design": mlg.design_de(16, channel, mlg.MLDetector).constellation,
            "GMI design": mlg.design_de(16, channel, mlg.MLDetector, objective="gmi").constellation,
        }
        for change, (degrees, more_db) in CHANGES.items():
            step = 0.5 if change == "none" else 16  # the search for the target fills in the rest
            rows = mlg.compare(
                shapes,
                channel.replace(inr_db=channel.settings["inr_db"] + more_db).rotated(-degrees),
                mlg.MLDetector,
                axis="snr_db",
                values=f"{channel.snr_db - 6}:{step}:{channel.snr_db + 10}",
                metrics=["bler"],
                target=1e-2,
                code={"max_blocks": 10_000},
            )
            qam, *designs = {row["constellation"]: row for row in rows}.values()
            gains = [decibels(row, "gain_db") for row in designs]
            lines.append([name, change, decibels(qam, "required_db"), *gains])
            if change == "none":
                plots.curves([row for row in rows if row["block_errors"]], ax=axes)
                axes.set_title(name)
    header = ["Interference", "Change", "SNR that QAM needs (dB)"]
    table([*header, "Gain of the SEP design (dB)", "Gain of the GMI design (dB)"], lines)
    Path("outputs").mkdir(exist_ok=True)
    figure.savefig("outputs/coded_designs.png", dpi=130)


if __name__ == "__main__":
    main()
