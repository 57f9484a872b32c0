"""The coded link beside AFF3CT's published curve and Sionna's decoder and chain."""

import math
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import torch
from sionna.phy import channel, config, mapping
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

import mlg
from benchmarks.helpers.measuring import peak_megabytes, seconds, table, verdict
from mlg.evaluation.intervals import error_rate

K, N = 512, 1024
QAM = mlg.Constellation.qam(16)
# AFF3CT's reference curve for this code: BPSK, 20 flooding iterations, 100 errors a point.
PUBLISHED = {1.0: 0.477, 1.5: 0.0623, 2.0: 2.80e-3, 2.5: 4.60e-5}
WATERFALLS_DB = {4: [6.4, 6.7], 6: [10.7, 11.0], 8: [14.6, 14.9]}  # by the bits in a symbol
AWGN_SNR_DB = 7.2  # where 16-QAM has a BLER near 1e-2


def against_aff3ct() -> None:
    bpsk, rows = mlg.Constellation.pam(2), []
    for ebn0_db, published in PUBLISHED.items():
        awgn = mlg.AWGNChannel(ebn0_db + 10 * math.log10(K / N))
        found = mlg.simulate_coded(mlg.MLDetector(bpsk, awgn), awgn, max_blocks=10**7)
        low, high = error_rate(100, round(100 / published), True, 0.05)
        ours, theirs = (
            f"{a:.3g} [{b:.3g}, {c:.3g}]"
            for a, b, c in ((found.bler, found.low, found.high), (published, low, high))
        )
        rows.append([f"{ebn0_db:g}", ours, theirs, "met" if found.low <= high else "MISSED"])
    table(["Eb/N0 (dB)", "BLER", "AFF3CT", "No worse"], rows)


def sionna_errors(bits: int, snr_db: float, blocks: int) -> int:
    """Every part is Sionna's. Its n must fill whole symbols."""
    encoder, noise = LDPC5GEncoder(528, 1056, bits), torch.tensor(10 ** (-snr_db / 10))
    mapper, demapper = mapping.Mapper("qam", bits), mapping.Demapper("app", "qam", bits)
    decoder, errors = LDPC5GDecoder(encoder), 0
    for sent in mapping.BinarySource()([blocks, 528]).split(100):
        y = channel.AWGN()(mapper(encoder(sent)), noise)
        errors += int((decoder(demapper(y, noise)) != sent).any(1).sum())
    return errors


def shift_from_sionna_db(bits: int, snrs_db: list[float]) -> float:
    """How much less SNR QAM needs here for a BLER of 0.1, in noise alone."""
    qam, logs = mlg.Constellation.qam(2**bits), []
    for snr_db in snrs_db:
        awgn = mlg.AWGNChannel(snr_db)
        ours = mlg.simulate_coded(mlg.MLDetector(qam, awgn), awgn, 528, 1056, target_errors=2000)
        logs.append(np.log([sionna_errors(bits, snr_db, 3000) / 3000, ours.bler]))
    sionna, own = (np.polyval(np.polyfit(x, snrs_db, 1), math.log(0.1)) for x in np.transpose(logs))
    return float(sionna - own)


def sionna_blocks_per_second() -> float:
    encoder = LDPC5GEncoder(K, N, 4)
    source, mapper, awgn = mapping.BinarySource(), mapping.Mapper("qam", 4), channel.AWGN()
    demapper, decoder = mapping.Demapper("app", "qam", 4), LDPC5GDecoder(encoder)
    noise = torch.tensor(10 ** (-AWGN_SNR_DB / 10))

    def run(count: int) -> object:
        sent = source([count, K])
        return (decoder(demapper(awgn(mapper(encoder(sent)), noise), noise)) != sent).any(1).sum()

    return max(count / seconds(run, count) for count in (16, 32, 64, 128, 256, 512))


def waterfall_seconds() -> float:
    words = ["constellation.order=16", "channel.inr_db=12", "metrics=[bler]", "target=1e-2"]
    command = [str(Path(sys.executable).with_name("mlg")), *words, "sweep.axis=ebn0_db"]
    with tempfile.TemporaryDirectory() as folder:
        return seconds(
            lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True), repeats=2
        )


def main() -> None:
    def simulate(truth: mlg.Channel, blocks: int) -> object:
        detector = mlg.MLDetector(QAM, truth)
        return mlg.simulate_coded(detector, truth, target_errors=None, max_blocks=blocks)

    config.seed = 0
    against_aff3ct()
    rows, peer = [], sionna_blocks_per_second()
    rows.append(["Sionna's chain: blocks/s", f"{peer:.0f}", "", ""])
    truths = {"AWGN": mlg.AWGNChannel(AWGN_SNR_DB), "Nakagami": mlg.NakagamiChannel(19.5, 12, 2)}
    for name, truth in truths.items():
        ratio = 50_000 / seconds(simulate, truth, 50_000) / peer
        rows.append(verdict(f"simulate_coded on {name} / Sionna's chain", ratio, "≥", 50))
    few, many = (peak_megabytes(simulate, truths["AWGN"], count) for count in (20_000, 200_000))
    rows.append(["MB for 20,000 and for 200,000 blocks", f"{few:.0f}, {many:.0f}", "no growth", ""])
    for bits, snrs_db in WATERFALLS_DB.items():
        shift = shift_from_sionna_db(bits, snrs_db)
        rows.append(verdict(f"{2**bits}-QAM: dB from Sionna's chain", abs(shift), "≤", 0.1))
    rows.append(
        verdict("Seconds for four waterfalls and their gains", waterfall_seconds(), "≤", 60)
    )
    table(["Quantity", "Measured", "Target", ""], rows)


if __name__ == "__main__":
    with torch.no_grad():
        main()
