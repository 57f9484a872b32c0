"""The four analytic detectors. They differ only in the density that they assume."""

from collections.abc import Callable
from typing import ClassVar, Self

from mlg import validation
from mlg.channels.base import Channel
from mlg.channels.rotated import turn_of
from mlg.constellations.constellation import Constellation
from mlg.densities import closed_forms
from mlg.densities.density import Density
from mlg.detectors.likelihood import LikelihoodDetector
from mlg.fitting.data import TrainingData
from mlg.identity import same

LABELS = {
    "mlg": "ML-G",
    "cai": "CAI",
    "euclidean": "Euclidean",
    "ml": "Exact ML",
    "clipped": "Clipped",
    "blanking": "Blanking",
    "mixture": "Mixture ML",
    "subcarrier_variance": "Subcarrier variance",
    "forward_backward": "Forward–backward",
    "message_passing": "Message passing",
    "wiener": "Wiener",
    "chirp": "Chirp",
}


class AnalyticDetector(LikelihoodDetector):
    """Its density follows from its assumed channel."""

    assumed_model: ClassVar[str] = "nakagami"


class EuclideanDetector(AnalyticDetector):
    """Decides for the nearest point, which assumes that the interference is Gaussian.

    Its log density is ln f = −r²/(1+Ω) − ln π(1+Ω), where r is the distance from a point.
    """

    @classmethod
    def fit_to(cls, data: TrainingData, build: Callable[[Channel], Self]) -> Self:
        """Build the detector from the link's mean power, without fitting a model."""
        return build(data.source(cls.assumed_model))

    def residual_density(self) -> Density:
        return closed_forms.gaussian(self.channel.interference_power)


class CAIDetector(AnalyticDetector):
    """Maximum likelihood for interference of constant amplitude √Ω and uniform phase.

    Its log density is ln f = −r² − Ω + ln I₀(2√Ω·r) − ln π.
    """

    def residual_density(self) -> Density:
        return closed_forms.constant_amplitude(self.channel.interference_power)


class MLGDetector(AnalyticDetector):
    """The paper's detector ML-G, which assumes a Nakagami envelope with a Gaussian phase.

    Its log density is that of Proposition 1: ln f = ln(2mᵐ/(πΓ(m)Ωᵐ)) − r² + ln 𝒮(r, φ). ``terms``
    is the number of harmonics in 𝒮. The default of 3 is within 1e-10 of the whole series, and 0
    makes the phase uniform. On a channel that has no m, such as one of constant amplitude, it takes
    m = 100.
    """

    def __init__(
        self, constellation: Constellation, channel: Channel, terms: int | None = None
    ) -> None:
        super().__init__(constellation, channel)
        self.terms = (
            closed_forms.DEFAULT_TERMS if terms is None else validation.integer("terms", terms, 0)
        )

    def residual_density(self) -> Density:
        channel = self._one_symbol()
        if (power := channel.interference_power) == 0:
            return closed_forms.gaussian(0.0)
        m = validation.real("m", getattr(channel, "m", validation.M_RANGE[1]), *validation.M_RANGE)
        return closed_forms.gaussian_phase(m, power, self.terms).turned(turn_of(channel))

    def extra_repr(self) -> str:
        return f"terms={self.terms}"


class MLDetector(AnalyticDetector):
    """Exact maximum likelihood for its channel. No symbol-wise detector does better there.

    If the channel has no known density, the detector fits one. It takes whichever family describes
    the channel's samples best: Nakagami, pulsed Nakagami, a Gaussian mixture, or any circular
    density.

    Examples:
        >>> import mlg
        >>> detector = MLDetector(mlg.Constellation.pam(2), mlg.AWGNChannel(snr_db=0))
        >>> detector([-0.3, 2.0]).tolist()
        [0, 1]
        >>> round(detector.llr(0.5).item(), 6)  # 4·√S·y
        2.0
    """

    assumed_model, _tunes_itself = "best", True

    def residual_density(self) -> Density:
        return self._model().residual_density()

    def is_exact_on(self, channel: Channel) -> bool:
        return type(self) is MLDetector and channel.has_density and same(self.channel, channel)
