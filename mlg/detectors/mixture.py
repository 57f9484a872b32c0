"""Maximum likelihood for a mixture of Gaussians."""

from mlg.channels.mixtures import GaussianMixtureChannel
from mlg.channels.stages import source_of
from mlg.densities.density import Density
from mlg.detectors.analytic import AnalyticDetector
from mlg.fitting.data import training_residuals
from mlg.fitting.mixture import fit_mixture
from mlg.identity import own_cache, value_of


class MixtureDetector(AnalyticDetector):
    """Maximum likelihood for a zero-mean Gaussian mixture.

    It takes its channel's own mixture, or else fits one to samples of that channel.
    """

    assumed_model, _tunes_itself = "mixture", True
    __fits = own_cache()

    def residual_density(self) -> Density:
        if isinstance(source_of(self.channel), GaussianMixtureChannel) and self.channel.has_density:
            return self.channel.residual_density()
        return self.__fits.get(value_of(self.channel), self._fit)

    def _fit(self) -> Density:
        residuals, weights = training_residuals(self.channel, ordered=False)
        return fit_mixture(residuals, 1.0, weights).channel.residual_density()
