"""A loop of your own: a small network learns how far to trust each OFDM symbol under a radar."""

import torch
from torch.nn.functional import binary_cross_entropy_with_logits
from torch.utils.data import DataLoader

import mlg


class Trusting(mlg.nr.Receiver):
    def __init__(self, slot):
        super().__init__(slot)
        self.network = torch.nn.Sequential(
            torch.nn.Linear(1, 16), torch.nn.ReLU(), torch.nn.Linear(16, 1), torch.nn.Sigmoid()
        )

    def llr(self, y):  # [rows, antennas, time] to [rows, slots, coded bits]
        grid = self.slot.demodulate(y)[..., self.slot.data_symbols, :]
        power = grid.abs().square().mean((1, 4))  # [rows, slots, data symbols]
        excess = (power / power.median(-1, keepdim=True).values).log()
        by_symbol = super().llr(y).unflatten(-1, (power.shape[-1], -1))
        return (by_symbol * self.network(excess[..., None])).flatten(2)


if __name__ == "__main__":  # the loader's workers may import this file
    torch.manual_seed(0)
    slot = mlg.nr.Slot(prbs=4, mcs=10)
    link = mlg.nr.Uplink(slot, mlg.RadarChannel(snr_db=12, pulse_inr_db=35))
    receiver = Trusting(slot)
    optimiser = torch.optim.Adam(receiver.parameters(), lr=0.05)
    for frames in DataLoader(mlg.nr.Dataset(link, frames=80, seed=1), batch_size=2, num_workers=2):
        loss = binary_cross_entropy_with_logits(receiver.llr(frames.y), frames.coded_bits.float())
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()

    # Another seed gives frames that the network has not seen.
    plain, trained = mlg.nr.simulate([mlg.nr.Receiver(slot), receiver], link, seed=2, max_frames=20)
    print(trained.versus(plain))
