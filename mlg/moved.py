"""The paths that modules had in earlier releases. Importing one gives the module of today."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "mlg.devices": "mlg.execution.devices",
    "mlg.journal": "mlg.execution.journal",
    "mlg.limits": "mlg.validation",
    "mlg.notes": "mlg.execution.notes",
    "mlg.series": "mlg.densities.series",
    "mlg.workers": "mlg.execution.workers",
}


class MovedModules(MetaPathFinder, Loader):
    """Both paths lead to one module, so its classes and its state exist only once."""

    def find_spec(self, fullname: str, *_: object) -> ModuleSpec | None:  # type: ignore[override]
        return ModuleSpec(fullname, self) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
