"""The cancellers: their rates on fresh draws, their speed beside Sionna's, and their memory."""

import math
from functools import partial

import torch
from sionna.phy import mapping
from torch.nn.functional import softplus

import mlg
from benchmarks.helpers.measuring import peak_megabytes, samples, seconds, table, verdict
from mlg.evaluation.scaling import best_scale
from mlg.execution.workers import forking, in_workers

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
HARMLESS = {
    "None": mlg.AWGNChannel(12),
    "Gaussian, INR 10": mlg.NakagamiChannel(20, 10, 1),
    "Nakagami, m = 5, INR 15": mlg.NakagamiChannel(20, 15, 5),
    "Weak bursts, INR 5": IMPULSES.replace(inr_db=5).pulsed(0.3, 20),
    "Impulses, duty 0.1, INR 15": SOURCES["Impulses, duty 0.1, INR 15"],
}


def framed(source: mlg.Channel, frame: int) -> mlg.Channel:
    return source.ofdm(frame, frame // 4) if frame > 1 else source


def rate_row(name: str, frame: int) -> list[str]:
    link = framed(SOURCES[name], frame)
    found = [mlg.simulate_gmi(kind(QAM, link), link, trials=2**17) for kind in KINDS]
    cells = [f"{x.gmi:.2f} ± {max(x.high - x.gmi, x.gmi - x.low):.2f}" for x in found]
    return [name, str(frame), *cells]


def harm_row(name: str, frame: int) -> list[str]:
    """The GMI less the Euclidean detector's on the same draws, on the true belief and a radar's."""
    link, generator = framed(HARMLESS[name], frame), torch.Generator().manual_seed(1)
    radar = framed(mlg.RadarChannel(link.snr_db, 18, 20, 333.3, 5), frame)
    sent = torch.randint(16, (64, 1024), generator=generator)
    y = link(QAM(sent), generator)

    def gmi(detector: mlg.Detector) -> float:
        against = (detector.llr(y) * (1 - 2 * QAM.bits[sent])).flatten()
        return 4 - 4 * float(softplus(best_scale(against.numpy()) * against).mean()) / math.log(2)

    plain = gmi(mlg.EuclideanDetector(QAM, link))
    leads = [gmi(kind(QAM, belief)) - plain for belief in (link, radar) for kind in TARGETS]
    return [name, str(frame), *(f"{lead:+.3f}" for lead in leads)]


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
    y = samples(QAM, 16 * COUNT, link)  # the allocator takes some millions of samples to settle
    for kind in TARGETS:
        detector = kind(QAM, link)
        detector.llr(y[:1024])
        short, long = (
            peak_megabytes(detector.llr, y[:n]) - n * 16 / 2**20 for n in (4 * COUNT, len(y))
        )
        name = f"{kind.__name__}: working memory on 4 times the input, over {short:.0f} MB"
        rows.append(verdict(name, long / short, "≤", 1.5))
    return rows


if __name__ == "__main__":
    with torch.no_grad():
        table(["Quantity", "Measured", "Target", ""], speed_rows())
        names = ["Interference", "Subcarriers", *(kind.__name__ for kind in KINDS)]
        with forking():
            rates = in_workers([partial(rate_row, x, n) for x in SOURCES for n in (1, 64, 1024)])
            harms = in_workers([partial(harm_row, x, n) for x in HARMLESS for n in (1, 64)])
        table(names, rates)
        table([*names[:2], *names[4:], *(f"{x}, built for a radar" for x in names[4:])], harms)
