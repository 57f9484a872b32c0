"""Fading: LLRs and the coded link, beside a chain in which every part is Sionna's."""

import math

import numpy as np
import torch
from sionna.phy import channel, config, mapping, utils
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

import mlg
from benchmarks.helpers.measuring import CHANNEL, peak_megabytes, seconds, table, verdict

COUNT = 2**20
TARGETS = {mlg.EuclideanDetector: 20, mlg.MLDetector: 8, mlg.MLGDetector: 3}
QAM, WATERFALL_DB = mlg.Constellation.qam(16), [8.8, 9.3]


def llr_rows() -> list[list[str]]:
    faded, generator, rows = CHANNEL.faded(), torch.Generator().manual_seed(0), []
    irregular = mlg.Constellation(np.random.default_rng(0).normal(size=(64, 2)))
    demapper, noise = mapping.Demapper("app", "qam", 6), 1 + CHANNEL.interference_power
    for name, points in (("64-QAM", mlg.Constellation.qam(64)), ("64 irregular", irregular)):
        x = points(torch.randint(64, (COUNT,), generator=generator)).to(torch.complex64)
        y, h = faded(x, generator, return_h=True)
        # Equalising is left out of Sionna's time.
        equalised, variance = y / (h * faded.gain), noise / (h * faded.gain).abs().square()
        peer = max(n / seconds(demapper, equalised[:n], variance[:n]) for n in (2**9, 2**11, 2**13))
        rows.append(["Sionna's demapper: M symbols/s", f"{peer / 1e6:.3g}", "", ""])
        for kind, target in TARGETS.items():
            ratio = COUNT / seconds(kind(points, faded).llr, y, h) / peer
            rows.append(verdict(f"{kind.__name__}, {name} / Sionna", ratio, "≥", target))
    return rows


class SionnaChain:
    """16-QAM at rate 1/2, with a new Rayleigh gain for each symbol."""

    def __init__(self) -> None:
        self.encoder = LDPC5GEncoder(512, 1024, 4)
        self.mapper, self.demapper = mapping.Mapper("qam", 4), mapping.Demapper("app", "qam", 4)
        self.decoder = LDPC5GDecoder(self.encoder)

    def errors(self, snr_db: float, blocks: int) -> int:
        sent, noise = mapping.BinarySource()([blocks, 512]), torch.tensor(10 ** (-snr_db / 10))
        h = utils.complex_normal([blocks, 256])
        y = channel.AWGN()(h * self.mapper(self.encoder(sent)), noise)
        llr = self.demapper(y / h, noise / h.abs().square())
        return int((self.decoder(llr) != sent).any(1).sum())


def coded_rows() -> list[list[str]]:
    def ours(truth: mlg.Channel, blocks: int) -> float:
        detector = mlg.MLDetector(QAM, truth)
        return mlg.simulate_coded(detector, truth, target_errors=None, max_blocks=blocks).bler

    chain, logs = SionnaChain(), []
    for snr_db in WATERFALL_DB:
        theirs = sum(chain.errors(snr_db, 100) for _ in range(30)) / 3000
        logs.append(np.log([theirs, ours(mlg.AWGNChannel(snr_db).faded(), 20_000)]))
    fits = (np.polyfit(x, WATERFALL_DB, 1) for x in np.transpose(logs))
    sionna, own = (float(np.polyval(fit, math.log(0.1))) for fit in fits)
    rows = [verdict("Rayleigh waterfall: dB from Sionna's", abs(sionna - own), "≤", 0.15)]
    peer = max(count / seconds(chain.errors, 9.5, count) for count in (32, 64, 128, 256))
    for name, truth in {
        "noise": mlg.AWGNChannel(9.5),
        "Nakagami": mlg.NakagamiChannel(21, 12, 2),
    }.items():
        ratio = 20_000 / seconds(ours, truth.faded(), 20_000) / peer
        rows.append(verdict(f"Coded link in {name} / Sionna's chain", ratio, "≥", 30))
    few, many = (peak_megabytes(ours, truth.faded(), count) for count in (10_000, 100_000))
    return [*rows, ["MB for 10,000 and 100,000 blocks", f"{few:.0f}, {many:.0f}", "no growth", ""]]


if __name__ == "__main__":
    config.seed = 0
    with torch.no_grad():
        table(["Quantity", "Measured", "Target", ""], llr_rows() + coded_rows())
