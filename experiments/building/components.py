"""From config to the library's objects."""

import contextlib
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

import mlg
from mlg import validation
from mlg.cancellers.base import as_canceller
from mlg.channels.base import STAGES
from mlg.channels.stages import changed, stage_keys
from mlg.detectors.base import DetectorMaker
from mlg.nr.receiver.loop import Receiver
from mlg.nr.receiver.steps import STEPS
from mlg.nr.uplink import RATE_SETTING
from mlg.studies.learned import training_conditions
from mlg.studies.measuring import Code
from mlg.studies.rows import SHAPES
from mlg.validation import InputError

from ..running import paths
from ..running.run import Run
from . import catalogue
from .config import ConstellationConfig, DetectorsConfig

Maker = TypeVar("Maker")
# Each base class's public name, and how many of its arguments come before those of a YAML file.
_BASES: dict[type, tuple[str, int]] = {
    mlg.Detector: ("mlg.Detector", 2),
    Receiver: ("mlg.nr.Receiver", 1),
}


@dataclass(frozen=True)
class Spec(Generic[Maker]):
    """A receiver yet to be built: its name in tables, its label in figures, and its maker."""

    name: str
    label: str
    build: Maker
    conditions: str = ""  # of its training, if it keeps to those

    @property
    def full_label(self) -> str:
        return f"{self.label} ({self.conditions})" if self.conditions else self.label


DetectorSpec = Spec[DetectorMaker]


def constellation(config: ConstellationConfig) -> mlg.Constellation:
    if (name := validation.choice("constellation", str(config.name), [*SHAPES, "file"])) != "file":
        made: mlg.Constellation = getattr(mlg.Constellation, name)(config.order)
        return made
    made = mlg.Constellation.load(paths.located(config.path or ""))
    if config.order not in (None, made.order):
        raise InputError(f"{config.path} has {made.order} points; drop constellation.order")
    return made


def constellations(entries: list[str], order: int | None) -> dict[str, mlg.Constellation]:
    """Shapes of the given order, and files of any, each under the shortest name that is its own."""
    if not entries or len(set(entries)) < len(entries):
        raise InputError("list each constellation once, as in 'constellations=[qam,mine.csv]'")
    found = []
    for entry in entries:
        if entry not in SHAPES and not Path(paths.located(entry)).expanduser().exists():
            raise InputError(
                f"constellations: {entry!r} is neither a file nor one of {', '.join(SHAPES)}"
            )
        config = (entry, order) if entry in SHAPES else ("file", None, entry)
        found.append(constellation(ConstellationConfig(*config)))
    # Every design is called constellation.csv, so there the folder tells.
    stems = [(p.stem == "constellation" and p.parent.name) or p.stem for p in map(Path, entries)]
    names = [s if stems.count(s) == 1 else e for s, e in zip(stems, entries, strict=True)]
    return dict(zip(names, found, strict=True))


def channel(settings: dict[str, Any]) -> mlg.Channel:
    """The key ``plus`` describes a further source. OFDM and fading then act on the sum."""
    if not isinstance(plus := settings.get("plus"), dict):
        if plus is not None:
            raise InputError(
                "channel.plus must describe a source, as in channel.plus.name=nakagami"
            )
        return _single_channel({key: x for key, x in settings.items() if key != "plus"})
    if "name" not in plus:
        raise InputError("channel.plus.name is required; name a source, such as nakagami")
    on_sum = [key for x in STAGES.values() if x.known_to_receiver for key in x.keys]
    first = _single_channel({k: v for k, v in settings.items() if k not in ("plus", *on_sum)})
    second = catalogue.contents("channel", plus["name"]) | {"snr_db": first.snr_db}
    if RATE_SETTING in settings and takes_rate(second):
        second[RATE_SETTING] = settings[RATE_SETTING]
    return changed(first + channel(second | plus), {key: settings.get(key) for key in on_sum})


def takes_rate(settings: dict[str, Any]) -> bool:
    return catalogue.names("channel", settings, RATE_SETTING)


def _single_channel(settings: dict[str, Any]) -> mlg.Channel:
    if isinstance(settings.get("path"), str):
        settings["path"] = paths.located(settings["path"])
    lacking = [key for key in stage_keys() if not catalogue.names("channel", settings, key)]
    stages = {key: settings.pop(key) for key in lacking if key in settings}
    try:
        made = _constructed(settings, stages)
    except ValueError as error:
        keyed = isinstance(settings.get(str(error).partition(" ")[0]), str)  # text for a number
        raise InputError(f"channel.{error}" if keyed else str(error)) from None
    if not isinstance(made, mlg.Channel):
        raise InputError(f"channel {settings['name']}: _target_ must be a subclass of mlg.Channel")
    return changed(made, stages)


def _constructed(settings: dict[str, Any], stages: dict[str, Any]) -> Any:
    """A constructor that takes any keyword keeps those that became a stage's after 0.2."""
    newer = {k: v for k, v in stages.items() if v is not None and k not in ("duty", "length")}
    if newer and catalogue.takes("channel", settings, ""):
        with contextlib.suppress(TypeError, InputError):  # it only passes them on
            return catalogue.bound("channel", settings | newer)()
    return catalogue.bound("channel", settings)()


def detectors(
    config: DetectorsConfig, out: Run, trainings: int = 1, effort: float = 1.0
) -> list[DetectorSpec]:
    """A model's name among them is trained at each point, from the run's seed onwards."""

    def by_name(name: str) -> DetectorSpec:
        classical, models = catalogue.known("detector"), catalogue.known("model")
        if name.endswith(".pt") or name in classical:
            return named(name)
        if name not in models:
            refuse_untrained("detector", name)
            catalogue.require_known("detector", name, [*classical, *models])
        # Lightning loads only if it is needed.
        from ...models.training.at_each_point import at_each_point

        spec = described(catalogue.contents("model", name), "model")
        seeds = range(config.seed, config.seed + trainings)
        return replace(spec, build=at_each_point(name, spec.build, seeds, effort))

    single = described(renamed("detector", config.detector, out)) if config.detector else None
    return one_or_listed("detector", single, config.detectors, by_name, out)


def one_or_listed(
    group: str,
    single: Spec[Maker] | None,
    names: list[str],
    by_name: Callable[[str], Spec[Maker]],
    out: Run,
) -> list[Spec[Maker]]:
    """The one that the key ``group`` describes, or else those that its plural names."""
    if single and out.overrode(f"{group}s"):
        raise InputError(f"{group} replaces the list in {group}s; give only one of the two")
    if not names or len(set(names)) < len(names):
        example = ",".join(catalogue.known(group)[:2])
        raise InputError(f"list each {group} once, as in '{group}s=[{example}]'")
    found = [single] if single else [by_name(str(name)) for name in names]
    counts = Counter(each.full_label for each in found)
    return [x if counts[x.full_label] == 1 else replace(x, label=x.name) for x in found]


def has_default_detectors(config: DetectorsConfig, out: Run) -> bool:
    chosen = config.detector or out.overrode("detectors")
    return not chosen and config.detectors == ["mlg", "cai", "euclidean", "ml"]


def canceller(settings: dict[str, Any]) -> mlg.Canceller:
    return as_canceller(catalogue.bound("canceller", settings)())


def with_steps(settings: dict[str, Any]) -> dict[str, Any]:
    """A key such as ``canceller`` or ``demapper`` names a file of that group, or lists several."""

    def step(group: str, name: Any) -> Any:
        if isinstance(name, list):
            return [step(group, each) for each in name]
        if group == "canceller" and name is not None:
            built = catalogue.bound(group, catalogue.contents(group, name))()
            return built if isinstance(built, list) else as_canceller(built)
        if group == "demapper" and name not in catalogue.known(group) and is_detector(name):
            return _as_demapper(named(name))
        if name not in catalogue.known(group):  # the class itself knows the name, or refuses it
            return name
        return catalogue.bound(group, catalogue.contents(group, name))()

    return settings | {group: step(group, settings[group]) for group in STEPS if group in settings}


def with_demapper(settings: dict[str, Any], demapper: str) -> dict[str, Any]:
    """The keys of that receiver with this demapper, whose name it adds to its own."""
    is_step = demapper in catalogue.known("demapper") or not is_detector(demapper)
    label = demapper if is_step else named(demapper).label
    return settings | {
        "name": f"{settings['name']}+{demapper}",
        "label": f"{settings.get('label', settings['name'])} + {label}",
        "demapper": demapper,
    }


def is_detector(name: Any) -> bool:
    return name in catalogue.known("detector") or str(name).endswith(".pt")


def _as_demapper(spec: DetectorSpec) -> Any:
    """Its class, with any arguments bound, or else the trained detector itself."""
    build: Any = spec.build
    if not isinstance(build.func, type):
        return build()
    return build if build.keywords else build.func


def renamed(group: str, settings: dict[str, Any], out: Run) -> dict[str, Any]:
    """With a canceller from the command line, results go by that canceller's name."""
    given = settings.get("canceller")
    if not given or not out.overrode(f"{group}.canceller"):
        return settings
    return settings | after_cancellers(*(given if isinstance(given, list) else [given]))


def after_cancellers(*names: str) -> dict[str, Any]:
    """The keys of a receiver or detector that has these cancellers, and goes by their names."""
    labels = [catalogue.contents("canceller", name).get("label", name) for name in names]
    cancellers = list(names) if len(names) > 1 else names[0]
    return {"name": "+".join(names), "label": " + ".join(labels), "canceller": cancellers}


def named(name: str, group: str = "detector") -> DetectorSpec:
    """A YAML file of the group, or a trained ``.pt`` file."""
    if name.endswith(".pt"):
        return trained(name)
    refuse_untrained(group, name)
    return described(catalogue.contents(group, name), group)


def refuse_untrained(group: str, name: str) -> None:
    """For a name that is no option of the group, but that of a model or of its run's folder."""
    if name in catalogue.known(group):
        return
    if name in catalogue.known("model"):
        raise InputError(
            f"{name} must be trained; run experiment=train model={name}, and list its detector.pt"
        )
    if Path(paths.located(name), "detector.pt").is_file():
        raise InputError(f"{name} is a folder; list {Path(name, 'detector.pt')}")


def described(
    settings: dict[str, Any], group: str = "detector", base: type = mlg.Detector
) -> Spec[Any]:
    """From the contents of a YAML file, with its name added. It must name a kind of ``base``."""
    if "shipped" in settings:
        return _shipped(settings, group, base)
    public, leading = _BASES[base]
    build, name = catalogue.bound(group, with_steps(settings), leading), settings["name"]
    if not (isinstance(build.func, type) and issubclass(build.func, base)):
        raise InputError(f"{group} {name}: _target_ must be a subclass of {public}")
    return Spec(name, str(settings.get("label", name)), build)


def _shipped(settings: dict[str, Any], group: str, base: type) -> Spec[Any]:
    from ...models.io.shipped import file_of

    for key in settings.keys() - {"shipped", "name", "label"}:
        raise InputError(f"unknown key '{group}.{key}'; {settings['name']} is trained already")
    spec, name = trained(str(file_of(settings["shipped"])), base), settings["name"]
    return replace(spec, name=name, label=str(settings.get("label", name)))


def trained(file: str, base: type = mlg.Detector) -> Spec[Any]:
    """The class is one that a YAML file under ``model`` names: the file only picks among them."""
    from ...models.io import store  # the models load only if one is needed

    path = paths.located(file)
    stored = store.stored_model(path)
    for name in catalogue.known("model"):
        settings = catalogue.contents("model", name)
        class_name = str(settings.get("_target_")).rpartition(".")[2]
        if stored == name or _letters(str(stored)) == _letters(class_name):
            kind: Any = catalogue.target("model", settings)
            if store.model_name(kind) != stored:
                continue
            if not issubclass(kind, base):
                raise InputError(
                    f"{file} holds {name}, which is not an {_BASES[base][0]}; a detector serves "
                    "the symbol link, and a receiver serves the uplink"
                )
            if issubclass(kind, Receiver):
                _import_steps()
            model = store.load(path, kind=kind)  # a damaged file is refused now
            conditions = training_conditions(model) if isinstance(model, mlg.Detector) else ""
            build = partial(store.load, path, kind=kind)
            return Spec(file, settings.get("label", name), build, conditions)
    raise InputError(
        f"{file} holds the model {stored!r:.60}; add --config-dir with the YAML file that names it"
    )


def _letters(name: str) -> str:
    """A file spells one of mlg's classes in lower case, with underscores."""
    return name.replace("_", "").lower()


def _import_steps() -> None:
    """A file can hold only those steps whose classes are known."""
    for group in STEPS:
        for name in catalogue.known(group):
            catalogue.target(group, catalogue.contents(group, name))


def code(settings: dict[str, Any], out: Run) -> dict[str, Any]:
    """The keys of ``code`` that the user has set: only then does Eb/N0 count its rate."""
    defaults = asdict(Code())
    for key in settings:
        validation.choice("key of code", key, defaults)
    return {k: v for k, v in settings.items() if v != defaults[k] or out.overrode(f"code.{k}")}


def trained_or(file: str | None, settings: dict[str, Any], out: Run) -> DetectorSpec:
    """For the keys ``trained`` and ``detector``."""
    if file and out.overrode_within("detector"):
        raise InputError("trained replaces detector; give only one of the two")
    if file and not file.endswith(".pt"):
        raise InputError("trained must be a detector.pt file from experiment=train")
    return trained(file) if file else described(settings)
