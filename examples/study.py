"""A study as in a notebook: what does a wrongly assumed m cost, on two constellations?

mlg 'constellations=[qam,psk]' constellation.order=16 channel.snr_db=20 channel.inr_db=15 \
    channel.m=5 'detectors=[ml,euclidean]' sweep.axis=belief.m 'sweep.values=[0.5,1,2,5,10,20]'
"""

import matplotlib.pyplot as plt

import mlg

truth = mlg.NakagamiChannel(snr_db=20, inr_db=15, m=5)
qam, psk = mlg.Constellation.qam(16), mlg.Constellation.psk(16)
detectors = [mlg.MLDetector, mlg.EuclideanDetector]

# A list of dicts, which pandas.DataFrame(rows) takes as it is.
rows = mlg.compare([qam, psk], truth, detectors, axis="belief.m", values=[0.5, 1, 2, 5, 10, 20])
best = min(rows, key=lambda row: row["sep"])
print(f"Best: {best['constellation']}, assuming m = {best['belief.m']}, SEP {best['sep']:.4f}")

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(14, 4.5), layout="constrained")
mlg.plots.curves(rows, ax=left)
mlg.plots.regions(mlg.MLDetector(qam, truth), labels=True, ax=middle)
mlg.plots.constellation(psk, ax=right)
figure.savefig("study.png")
