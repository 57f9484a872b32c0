"""The coded link beside AFF3CT's published curve and Sionna's decoder and chain."""

import math
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import torch
from measuring import peak_megabytes, seconds, table, verdict
from sionna.phy import channel, mapping
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

import mlg
from mlg.coding.ldpc import ldpc_code
from mlg.evaluation.intervals import error_rate

K, N = 512, 1024
QAM = mlg.Constellation.qam(16)
# AFF3CT's reference curve for this code: BPSK, 20 flooding iterations, 100 errors a point.
PUBLISHED = {1.0: 0.477, 1.5: 0.0623, 2.0: 2.80e-3, 2.5: 4.60e-5}
AWGN_SNR_DB = 7.3  # where 16-QAM has a BLER near 1e-2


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


def shift_from_sionna_db(m: float, snrs_db: list[float]) -> float:
    """How much less SNR our decoder needs for a BLER of 0.05, on the same real codewords."""
    encoder, code = LDPC5GEncoder(K, N, 4), ldpc_code(K, N, 4)
    decoder, generator, logs = LDPC5GDecoder(encoder), torch.Generator().manual_seed(0), []
    for snr_db in snrs_db:
        truth = mlg.NakagamiChannel(snr_db, 12, m)
        sent = torch.randint(2, (2000, K), generator=generator).float()
        y = truth(QAM.map_bits(encoder(sent).reshape(len(sent), -1, 4)), generator)
        llr = mlg.MLDetector(QAM, truth).llr(y).flatten(1).float()
        theirs = torch.cat([decoder(part) for part in llr.split(100)]).numpy()
        ours = code.decode(llr.numpy(), np.zeros(llr.shape, np.uint8))
        logs.append([math.log((x != sent.numpy()).any(1).mean()) for x in (theirs, ours)])
    sionna, own = (
        np.polyval(np.polyfit(x, snrs_db, 1), math.log(0.05)) for x in np.transpose(logs)
    )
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

    against_aff3ct()
    rows, peer = [], sionna_blocks_per_second()
    rows.append(["Sionna's chain: blocks/s", f"{peer:.0f}", "", ""])
    truths = {"AWGN": mlg.AWGNChannel(AWGN_SNR_DB), "Nakagami": mlg.NakagamiChannel(19.5, 12, 2)}
    for name, truth in truths.items():
        ratio = 50_000 / seconds(simulate, truth, 50_000) / peer
        rows.append(verdict(f"simulate_coded on {name} / Sionna's chain", ratio, "≥", 50))
    few, many = (peak_megabytes(simulate, truths["AWGN"], count) for count in (20_000, 200_000))
    rows.append(["MB for 20,000 and for 200,000 blocks", f"{few:.0f}, {many:.0f}", "no growth", ""])
    shift = shift_from_sionna_db(2, [18.9, 19.2, 19.5])
    rows.append(verdict("Waterfall's distance from Sionna's (dB)", abs(shift), "≤", 0.15))
    rows.append(
        verdict("Seconds for four waterfalls and their gains", waterfall_seconds(), "≤", 60)
    )
    table(["Quantity", "Measured", "Target", ""], rows)


if __name__ == "__main__":
    with torch.no_grad():
        main()
