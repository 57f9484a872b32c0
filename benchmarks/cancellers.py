"""The cancellers: their rates on fresh draws, their speed beside Sionna's, and their memory."""

import torch
from measuring import peak_megabytes, samples, seconds, table, verdict
from sionna.phy import mapping

import mlg

QAM, COUNT = mlg.Constellation.qam(16), 2**20
TARGETS = {mlg.MessagePassingDetector: 1, mlg.WienerDetector: 0.5, mlg.ChirpDetector: 0.1}
KINDS = [mlg.EuclideanDetector, mlg.BlankingDetector, *TARGETS]
IMPULSES = mlg.GaussianMixtureChannel(20, 20, [1], [1])
SOURCES = {
    "Impulses, duty 0.05, INR 20": IMPULSES.pulsed(0.05),
    "Impulses, duty 0.1, INR 15": IMPULSES.replace(inr_db=15).pulsed(0.1),
    "Bursts of 20, duty 0.1, INR 20": IMPULSES.pulsed(0.1, 20),
    "20 µs over 5 MHz, every 333 µs, INR 18": mlg.RadarChannel(20, 18, 20, 333.3, 5),
    "20 µs over 5 MHz, every 80 µs, INR 24": mlg.RadarChannel(20, 24, 20, 80, 5),
    "80 µs over 75 MHz, every 333 µs, INR 15": mlg.RadarChannel(20, 15, 80, 333.3, 75),
    "1 µs tone, every 50 µs, INR 18": mlg.RadarChannel(20, 18, 1, 50, 0),
}


def rate_rows() -> list[list[str]]:
    rows = []
    for name, source in SOURCES.items():
        for frame in (1, 64, 1024):
            link = source.ofdm(frame, frame // 4) if frame > 1 else source
            found = [mlg.simulate_gmi(kind(QAM, link), link, trials=2**17) for kind in KINDS]
            cells = [f"{x.gmi:.2f} ± {max(x.high - x.gmi, x.gmi - x.low):.2f}" for x in found]
            rows.append([name, str(frame), *cells])
    return rows


def speed_rows() -> list[list[str]]:
    link, rows = mlg.RadarChannel(20, 24, 20, 80, 5).ofdm(64, 16), []
    for bits in (4, 6):
        points, demapper = mlg.Constellation.qam(2**bits), mapping.Demapper("app", "qam", bits)
        y, noise = samples(points, COUNT, link), torch.tensor(1 / link.gain**2)
        peer = max(n / seconds(demapper, y[:n] / link.gain, noise) for n in (2**11, 2**13, 2**16))
        rows.append([f"{2**bits}-QAM, Sionna's demapper: M symbols/s", f"{peer / 1e6:.3g}", "", ""])
        for kind, target in TARGETS.items():
            ratio = COUNT / seconds(kind(points, link).llr, y) / peer
            rows.append(verdict(f"{2**bits}-QAM, {kind.__name__} / Sionna", ratio, "≥", target))
    y = samples(QAM, 4 * COUNT, link)
    for kind in TARGETS:
        detector = kind(QAM, link)
        detector.llr(y[:1024])
        short, long = (
            peak_megabytes(detector.llr, y[:n]) - n * 16 / 2**20 for n in (COUNT, len(y))
        )
        name = f"{kind.__name__}: working memory on 4 times the input, over {short:.0f} MB"
        rows.append(verdict(name, long / short, "≤", 1.5))
    return rows


if __name__ == "__main__":
    with torch.no_grad():
        table(["Quantity", "Measured", "Target", ""], speed_rows())
        table(["Interference", "Subcarriers", *(kind.__name__ for kind in KINDS)], rate_rows())
