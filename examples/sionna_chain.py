"""An mlg detector as the demapper of a Sionna chain. It needs the extra `coded`.

mlg constellation.order=16 channel.inr_db=12 'metrics=[bler]' sweep.axis=snr_db sweep.values=19
"""

import torch
from sionna.phy import mapping
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

import mlg


def to_sionna(ours):
    """Sionna takes a point's index as its label, so the points go in the order of their labels."""
    points = ours.points[ours.labels.argsort()].to(torch.complex64)
    return mapping.Constellation("custom", ours.bits.shape[1], points=points)


def from_sionna(theirs):
    """By default, mlg's labels count up too."""
    return mlg.Constellation(theirs())


qam, channel = mlg.Constellation.qam(16), mlg.NakagamiChannel(snr_db=19, inr_db=12, m=2)
mapper = mapping.Mapper(constellation=to_sionna(qam))
detector = mlg.MLDetector(from_sionna(mapper.constellation), channel)
encoder = LDPC5GEncoder(k=512, n=1024, num_bits_per_symbol=4)
decoder = LDPC5GDecoder(encoder)

generator = torch.Generator().manual_seed(0)
sent = torch.randint(2, (300, 512), generator=generator).float()
y = channel(mapper(encoder(sent)), generator)
llr = detector.llr(y).flatten(-2)  # both take LLRs as ln P(1)/P(0)
errors = int((decoder(llr) != sent).any(-1).sum())

print(f"Sionna's decoder: {errors} errors in {len(sent)} blocks")
print("mlg's own chain:", mlg.simulate_coded(detector, channel))
