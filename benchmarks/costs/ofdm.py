"""The coded OFDM link, beside the same chain built from Sionna, and the default radar curve."""

import subprocess
import sys
import tempfile
from pathlib import Path

import torch
from sionna.phy import channel, config, mapping, ofdm
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

import mlg
from benchmarks.helpers.measuring import seconds, table, verdict

QAM, SNR_DB, BLOCKS = mlg.Constellation.qam(16), 7.2, 20_000


def sionna_blocks_per_second(subcarriers: int, prefix: int) -> float:
    """In noise alone, since Sionna has no interference."""
    encoder, noise = LDPC5GEncoder(512, 1024, 4), torch.tensor(10 ** (-SNR_DB / 10))
    mapper, demapper = mapping.Mapper("qam", 4), mapping.Demapper("app", "qam", 4)
    modulator, decoder = ofdm.OFDMModulator(prefix), LDPC5GDecoder(encoder)
    demodulator = ofdm.OFDMDemodulator(subcarriers, 0, prefix)

    def run(count: int) -> object:
        sent = mapping.BinarySource()([count, 512])
        in_time = modulator(mapper(encoder(sent)).reshape(-1, 4, subcarriers))
        y = demodulator(channel.AWGN()(in_time, noise)).reshape(count, -1)
        return (decoder(demapper(y, noise)) != sent).any(1).sum()

    return max(count / seconds(run, count) for count in (64, 128))


def blocks_per_second(kind: type[mlg.Detector], truth: mlg.Channel) -> float:
    detector = kind(QAM, truth)
    return BLOCKS / seconds(
        lambda: mlg.simulate_coded(detector, truth, target_errors=None, max_blocks=BLOCKS),
        repeats=2,
    )


def curve_seconds() -> float:
    words = ["channel=cbrs_q3n2", "channel.subcarriers=1024", "metrics=[bler]"]
    command = [str(Path(sys.executable).with_name("mlg")), *words]
    with tempfile.TemporaryDirectory() as folder:
        return seconds(
            lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True), repeats=1
        )


def main() -> None:
    rows = []
    links = {
        "noise, Euclidean": (mlg.EuclideanDetector, mlg.AWGNChannel(SNR_DB)),
        "radar, blanking": (mlg.BlankingDetector, mlg.RadarChannel(12, 10)),
    }
    for frames in ((64, 16), (1024, 72)):
        peer = sionna_blocks_per_second(*frames)
        for name, (kind, source) in links.items():
            ratio = blocks_per_second(kind, source.ofdm(*frames)) / peer
            rows.append(verdict(f"{frames[0]} subcarriers, {name} / Sionna's", ratio, "≥", 50))
    rows.append(verdict("Seconds for the default curve of a radar", curve_seconds(), "≤", 120))
    table(["Quantity", "Measured", "Target", ""], rows)


if __name__ == "__main__":
    config.seed = 0
    with torch.no_grad():
        main()
