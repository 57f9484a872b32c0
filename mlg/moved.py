"""The paths that modules had in earlier releases. Importing one gives the module of today."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "mlg.cancellers.blend": "mlg.detectors.cancelling.blend",
    "mlg.cancellers.calibration": "mlg.detectors.cancelling.calibration",
    "mlg.cancellers.canceller": "mlg.cancellers.base",
    "mlg.cancellers.guard": "mlg.detectors.cancelling.guard",
    "mlg.cancellers.loop": "mlg.detectors.cancelling.loop",
    "mlg.cancellers.message_passing": "mlg.detectors.cancelling.message_passing",
    "mlg.densities.laws": "mlg.densities.closed_forms",
    "mlg.devices": "mlg.execution.devices",
    "mlg.journal": "mlg.execution.journal",
    "mlg.limits": "mlg.validation",
    "mlg.models.classifier": "mlg.models.detectors.classifier",
    "mlg.models.convolutional": "mlg.models.detectors.convolutional",
    "mlg.models.detector_training": "mlg.models.training.detector_training",
    "mlg.models.exporting": "mlg.models.io.exporting",
    "mlg.models.learned": "mlg.models.detectors.learned",
    "mlg.models.lightning_runner": "mlg.models.training.lightning_runner",
    "mlg.models.masking": "mlg.models.receivers.masking",
    "mlg.models.neural_covariance": "mlg.models.receivers.neural_covariance",
    "mlg.models.neural_receiver": "mlg.models.receivers.neural_receiver",
    "mlg.models.one_cycle": "mlg.models.training.one_cycle",
    "mlg.models.real_graph": "mlg.models.io.real_graph",
    "mlg.models.rebuilding": "mlg.models.io.rebuilding",
    "mlg.models.receiver_training": "mlg.models.training.receiver_training",
    "mlg.models.residual": "mlg.models.detectors.residual",
    "mlg.models.sequence": "mlg.models.detectors.sequence",
    "mlg.models.store": "mlg.models.io.store",
    "mlg.models.unfolded": "mlg.models.detectors.unfolded",
    "mlg.notes": "mlg.execution.notes",
    "mlg.nr.cancelling": "mlg.nr.receiver.cancelling",
    "mlg.nr.combining": "mlg.nr.receiver.combining",
    "mlg.nr.conformance": "mlg.studies.uplink.conformance",
    "mlg.nr.covariance": "mlg.nr.receiver.covariance",
    "mlg.nr.estimation": "mlg.nr.receiver.estimation",
    "mlg.nr.mix": "mlg.models.training.mix",
    "mlg.nr.study": "mlg.studies.uplink.study",
    "mlg.nr.suite": "mlg.studies.uplink.suite",
    "mlg.nr.symbol_covariance": "mlg.nr.receiver.symbol_covariance",
    "mlg.series": "mlg.densities.series",
    "mlg.workers": "mlg.execution.workers",
}


class MovedModules(MetaPathFinder, Loader):
    """Both paths lead to one module, so its classes and its state exist only once."""

    def find_spec(self, fullname: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
