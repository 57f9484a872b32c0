"""The guard, which leaves a row uncancelled if Gaussian interference explains it as well.

What arrives may be unlike the assumed channel. The loop can then be sure of wrong symbols, and a
receiver that only estimates each sample's variance does better.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from mlg.arrays import power
from mlg.detectors.cancelling.loop import Cleaned, Link, soft_symbols

_MOST_NATS = 30.0  # that one sample adds to a lead
_STEP = math.log(2) / 2  # between the variances of a row, one of which is the assumed one
_OUTLIERS = 0.1  # the share of samples that the loop may get wholly wrong, at little cost
_BENEFIT = 8.0  # nats for each row, so that a short one is left to the loop
_CLEAR_LEAD = 1.3  # nats a sample over one variance; following weak bursts gains less than that
_QUIET = 1.2  # a variance below which a row holds no bursts that matter
_BLOCK = 16  # samples, the fewest that tell a burst's variance
_BURST_LEVELS = 2.0 ** torch.tensor([-4, -2, -1, 0, 1, 2, 4, 7])  # times the row's variance
_FIT_ROUNDS = 20


@torch.no_grad()
def stands_aside(
    cleaned: Cleaned, link: Link, assumed: Tensor, margin: float
) -> tuple[Tensor, Tensor]:
    """For each row, whether the loop fails to lead; and the variance to take in its place.

    The loop predicts each sample's disturbance from the others, so its likelihood is held out. It
    must lead by ``margin`` nats a sample for each nat by which the row's variance exceeds 1.
    """
    of_loop = soft_symbols(cleaned, link).evidence
    level = _row_variance(link, assumed)
    lead = _lead(of_loop, _evidence(link, level))
    variance = level
    clear = lead >= _CLEAR_LEAD
    if (unclear := (~clear & (level > _QUIET)).flatten()).any():
        rows = link._replace(y=link.y[unclear], gains=link.gains[unclear])
        variance = level.expand(link.y.shape).clone()
        variance[unclear], evidence = _gaussian_bursts(rows, level[unclear])
        lead[unclear] = _lead(of_loop[unclear], evidence)
    return ~clear & (lead < margin * level.log()), variance


def _row_variance(link: Link, assumed: Tensor) -> Tensor:
    """From the row's power, and one step of expectation–maximisation."""
    rough = _row_mean(power(link.y) - power(link.gains)).clamp(min=1)
    mean, spread, _ = soft_symbols(Cleaned(link.y, rough), link)
    steps = (_row_mean(power(link.y - mean) + spread).clamp(min=1) / assumed).log() / _STEP
    return assumed * (_STEP * steps.round()).exp()


def _gaussian_bursts(link: Link, level: Tensor) -> tuple[Tensor, Tensor]:
    """Each sample's expected variance and its log likelihood, under a mixture fitted to its row.

    A sample's prior is half that of single impulses, and half what the rest of its block shows.
    """
    length = link.y[0].numel()
    subcarriers = link.y.shape[-1]
    block = subcarriers * math.ceil(_BLOCK / subcarriers)
    levels = (_BURST_LEVELS.to(level)[:, None, None, None] * level).clamp(min=1)
    logs = torch.stack([_evidence(link, each) for each in levels]).flatten(2)
    logs = pad(logs, (0, -length % block)).unflatten(2, (-1, block))  # [levels, rows, blocks, time]
    by_block = logs.sum(-1, keepdim=True)
    from_block = (by_block - logs + _shares(by_block).log()).softmax(0)
    joint = logs + ((_shares(logs) + from_block) / 2).log()
    found = (joint.softmax(0) * levels).sum(0), joint.logsumexp(0)
    variance, evidence = (x.flatten(1)[:, :length].reshape(link.y.shape) for x in found)
    return variance, evidence


def _shares(logs: Tensor) -> Tensor:
    """The probability of each level in each row, by expectation–maximisation."""
    likelihoods = (logs - logs.amax(0)).clamp(min=-_MOST_NATS).exp()
    shares = likelihoods.new_ones(*logs.shape[:2], 1, 1)
    for _ in range(_FIT_ROUNDS):
        joint = likelihoods * shares
        shares = (joint / joint.sum(0)).mean((2, 3), keepdim=True).clamp(min=1e-6)
    return shares


def _evidence(link: Link, variance: Tensor) -> Tensor:
    return soft_symbols(Cleaned(link.y, variance), link).evidence


def _lead(evidence: Tensor, rival: Tensor) -> Tensor:
    """In nats a sample, for each row."""
    ratios = (evidence - rival).clamp(-_MOST_NATS, _MOST_NATS).exp()
    return _row_mean((_OUTLIERS + (1 - _OUTLIERS) * ratios).log()) + _BENEFIT / evidence[0].numel()


def _row_mean(x: Tensor) -> Tensor:
    return x.mean((1, 2), keepdim=True)
