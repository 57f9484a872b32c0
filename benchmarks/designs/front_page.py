"""The README's figure: five detectors along the SIR, beside the designs of both methods."""

import mlg
from benchmarks.helpers.publishing import IMAGES, RUNS, ran
from mlg.plots import style

LINK = ("constellation.order=16", "channel.snr_db=20", "channel.m=5")
DETECTORS = "detectors=[mlg,cai,euclidean,ml,pretrained]"
METHODS = {"de": "DE", "autoencoder": "Autoencoder"}
INR_DB = 12  # of the designs


def main() -> None:
    curves = ran("front_curves", *LINK, DETECTORS, "sweep.values=-10:0.5:15")
    with style.figure(8.4, 3.0) as figure:
        left, *panels = figure.subplots(1, 3, width_ratios=[1.55, 1, 1])
        mlg.plots.curves(curves, scale="linear", labels={"pretrained": "Learned"}, ax=left)
        for axes, (method, label) in zip(panels, METHODS.items(), strict=True):
            words = ("experiment=design", f"method={method}", f"channel.inr_db={INR_DB}")
            (row,) = ran(f"front_{method}", *LINK, *words)
            points = mlg.Constellation.load(RUNS / f"front_{method}/constellation.csv")
            channel = mlg.NakagamiChannel(row["snr_db"], row["inr_db"], row["m"])
            mlg.plots.regions(mlg.MLGDetector(points, channel), extent=2, ax=axes)
            rates = f"SEP {row['sep']:.3f}, against QAM's {row['qam_sep']:.3f}"
            axes.set_title(f"{label}, for ML-G at SIR {row['sir_db']:g} dB\n{rates}")
    style.save(figure, IMAGES / "front_page.png", "png")


if __name__ == "__main__":
    main()
