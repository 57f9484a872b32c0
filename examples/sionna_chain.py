"""An mlg detector as the demapper of a Sionna chain.

mlg constellation.order=16 channel.inr_db=12 'metrics=[bler]' sweep.axis=snr_db sweep.values=18.3
"""

import torch
from sionna.phy import mapping
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

import mlg

encoder = LDPC5GEncoder(k=512, n=1024, num_bits_per_symbol=4)
mapper = mapping.Mapper("qam", 4)
decoder = LDPC5GDecoder(encoder, num_iter=24)  # flooding needs twice mlg's 12 layered iterations

# Sionna's own QAM has the bit order that its interleaver expects. It takes a point's index as its
# label, as mlg does by default.
channel = mlg.NakagamiChannel(snr_db=18.3, inr_db=12, m=2)
detector = mlg.MLDetector(mlg.Constellation(mapper.constellation()), channel)

generator = torch.Generator().manual_seed(0)
sent = torch.randint(2, (300, 512), generator=generator).float()
y = channel(mapper(encoder(sent)), generator)
llr = detector.llr(y).flatten(-2)  # both take LLRs as ln P(1)/P(0)
errors = int((decoder(llr) != sent).any(-1).sum())

print(f"Sionna's decoder: {errors} errors in {len(sent)} blocks")
print("mlg's own chain:", mlg.simulate_coded(detector, channel))
