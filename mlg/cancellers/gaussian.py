"""Gaussian estimates of the interference, with and without what a sample says of itself."""

from torch import Tensor

UNSEEN = 1e12  # the variance in a prefix
# A posterior as wide as its observation has no Gaussian left over, and gets the lower share.
_WIDEST, _TOO_WIDE = 1 - 1e-4, 0.99


def posterior(mean: Tensor, spread: Tensor, r: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and variance of I, if it is CN(mean, spread) and r = I + CN(0, variance)."""
    share = spread / (spread + variance)
    return mixed(mean, r, share), share * variance


def extrinsic(mean: Tensor, spread: Tensor, r: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """The inverse of ``posterior``: the estimate of I from all samples but r itself."""
    share = spread / variance
    boost = 1 / (1 - share.where(share < _WIDEST, _TOO_WIDE))
    return mixed(r, mean, boost), spread * boost


def mixed(first: Tensor, second: Tensor, share: Tensor | float) -> Tensor:
    """first + share·(second − first), for complex values and a real share."""
    return (second - first).mul_(share).add_(first)
