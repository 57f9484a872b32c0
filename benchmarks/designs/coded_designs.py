"""How much of the GMI designs' gains survives a longer code, a simple detector, another channel."""

from typing import Any

import mlg
from benchmarks.helpers.publishing import Row, publish, run_once, span

QAM = mlg.Constellation.qam(16)
SOURCE = mlg.NakagamiChannel(20, inr_db=15, m=5)
TARGET, LEVELS_DB = 1e-2, (8, 34)  # the BLER, and the SNRs between which it is sought
# Each link of link_gains with its baseline detector, and its word in the design's file name.
LINKS = {
    "Continuous": (SOURCE, mlg.EuclideanDetector, "steady"),
    "Pulses": (SOURCE.pulsed(duty=0.3), mlg.MixtureDetector, "pulsed"),
}


def changes(original: mlg.Channel) -> dict[str, tuple[mlg.Channel, int]]:
    """The true channel, and the information bits of a codeword."""
    return {
        "none": (original, 512),
        "8448 information bits": (original, 8448),
        "INR 3 dB lower": (original.replace(inr_db=12), 512),
        "INR 3 dB higher": (original.replace(inr_db=18), 512),
        "axes rotated by 15°": (original.rotated(15), 512),
        "axes rotated by 45°": (original.rotated(45), 512),
        "uniform phase": (original.replace(phase="uniform"), 512),
        "m = 1, which is Gaussian": (original.replace(m=1), 512),
    }


def code_of(k: int) -> dict[str, Any]:
    return {"k": k, "n": 2 * k, "target_errors": 50, "max_blocks": 5000}


def gains(
    design: mlg.Constellation,
    original: mlg.Channel,
    simple: type[mlg.Detector],
    channel: mlg.Channel,
    k: int,
) -> list[Row]:
    """Each gain is over the first curve, which is QAM with the simple detector."""

    def outdated(points: mlg.Constellation, true: mlg.Channel) -> mlg.Detector:
        return mlg.MLDetector(points, original.replace(snr_db=true.snr_db))

    detectors: dict[str, Any] = {"simple": simple, "ml": mlg.MLDetector, "outdated": outdated}
    rows = mlg.compare(
        {"qam": QAM, "design": design},
        channel,
        detectors,
        axis="snr_db",
        values=LEVELS_DB,
        metrics=["bler"],
        target=TARGET,
        code=code_of(k),
    )
    found = {row["detector"]: row for row in rows if row["constellation"] == "design"}
    return [found[name] for name in ("ml", "outdated", "simple")]


def main() -> None:
    folder, body = run_once("link_gains", "experiment=link_gains", "radar=null"), []
    for link, (original, simple, word) in LINKS.items():
        design = mlg.Constellation.load(folder / f"gmi_design,{word},m=5.csv")
        for change, (channel, k) in changes(original).items():
            rows = gains(design, original, simple, channel, k)
            body.append([link, change, *(span(row, "gain_db", "+.1f") for row in rows)])
    detectors = ["Exact ML", "ML that assumes the original channel", "The baseline's detector"]
    publish("coded_designs", ["Interference", "Change", *detectors], body)


if __name__ == "__main__":
    main()
