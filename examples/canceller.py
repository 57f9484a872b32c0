"""A canceller of your own.

mlg --config-dir conf channel=radar channel.subcarriers=64 'detectors=[soft_blanker,blanking]'
"""

import mlg


class SoftBlanker(mlg.CancellingDetector):
    def estimate(self, r, variance):
        share = (r.abs().square() / variance - 4).sigmoid()  # of r that is interference
        return share * r, share * (variance + (1 - share) * r.abs().square())


if __name__ == "__main__":
    qam, link = mlg.Constellation.qam(16), mlg.MiddletonChannel(20, 20, a=0.05).ofdm(64)
    rows = mlg.compare(qam, link, [SoftBlanker, mlg.BlankingDetector], values=0, metrics=["gmi"])
    print({row["detector"]: round(row["gmi"], 2) for row in rows})
