"""Maximum likelihood for a mixture of Gaussians."""

from mlg.channels.base import Channel
from mlg.channels.mixtures import GaussianMixtureChannel
from mlg.densities.density import Density
from mlg.detectors.analytic import AnalyticDetector
from mlg.fitting.mixture import fit_mixture


class MixtureDetector(AnalyticDetector):
    """Believes in a zero-mean Gaussian mixture: its channel's own, or one fitted to its draws."""

    assumed_model = "mixture"
    _fit: tuple[str, Channel] | None = None

    def residual_density(self) -> Density:
        if isinstance(self.channel, GaussianMixtureChannel):
            return self.channel.residual_density()
        if self._fit is None or self._fit[0] != repr(self.channel):
            draws = self.channel.training_source().draw_disturbance(2**18, 0)
            self._fit = repr(self.channel), fit_mixture(draws, 1.0).channel
        return self._fit[1].residual_density()
