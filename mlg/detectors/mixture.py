"""Maximum likelihood for a mixture of Gaussians."""

from mlg.channels import replay
from mlg.channels.faded import unfaded
from mlg.channels.mixtures import GaussianMixtureChannel
from mlg.densities.density import Density
from mlg.detectors.analytic import AnalyticDetector
from mlg.fitting.families import bursty_draws
from mlg.fitting.mixture import fit_mixture
from mlg.identity import own_cache, value_of


class MixtureDetector(AnalyticDetector):
    """Believes in a zero-mean Gaussian mixture: its channel's own, or one fitted to its draws."""

    assumed_model, _draws_from_belief = "mixture", True
    __fits = own_cache()

    def residual_density(self) -> Density:
        channel = unfaded(self.channel)
        if isinstance(channel, GaussianMixtureChannel):
            return channel.residual_density()
        return self.__fits.get(value_of(channel), self._fit)

    def _fit(self) -> Density:
        draws = bursty_draws(replay.for_training(unfaded(self.channel)))
        return fit_mixture(draws, 1.0).channel.residual_density()
