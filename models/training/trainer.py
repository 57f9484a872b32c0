"""Train a learned detector or a learned receiver."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from mlg import validation
from mlg.channels.base import Channel
from mlg.channels.settings import described
from mlg.channels.streams import seeded
from mlg.detectors.base import Detector
from mlg.nr.receiver.loop import Receiver
from mlg.nr.uplink import Uplink
from mlg.validation import InputError

from ..io.rebuilding import options_of
from ..io.steps import as_record
from ..io.store import is_plain, model_name
from .detector_training import DetectorTraining
from .lightning_runner import PathLike, fit
from .one_cycle import Epoch, OneCycle
from .receiver_training import ReceiverTraining, default_links

M = TypeVar("M", bound=Detector | Receiver)


def train(
    detector: M,
    channel: Channel | Uplink | Sequence[Uplink] | None = None,
    *,
    pilots: int | None = None,
    seed: int = 0,
    steps: int | None = None,
    batch_size: int | None = None,
    learning_rate: float | None = None,
    checkpoint: PathLike | None = None,
    resume: PathLike | None = None,
    trainer: dict[str, Any] | None = None,
    callback: Callable[[Epoch], None] | None = None,
) -> M:
    """Train a detector or an uplink receiver from scratch, in place, and return it.

    Any of them trains if it has parameters. The weights start as its constructor sets them under
    ``seed``, and the optimiser is Adam with one cycle of the learning rate. For a detector, the
    loss is the cross-entropy of its ``logits``, unless it defines ``loss(y, symbols)``. For a
    receiver, it is the cross-entropy of its ``llr``, unless it defines ``loss(y, coded_bits)``.

    Args:
        channel: where the samples come from. A detector takes a channel, by default its own. A
            receiver takes an ``Uplink`` or a list of them, by default a mix of interferers, SNRs,
            fadings and MCSs on two antennas.
        pilots: for a detector, the number of training samples that it may see. A fifth of them
            decide when to stop and which weights to keep. With None, each step has fresh samples.
        steps: None takes the model's own default, as for ``batch_size`` and ``learning_rate``.
        batch_size: in symbols for a detector, and in 10 ms frames for a receiver.
        checkpoint: a file to write after each epoch. ``resume`` carries on from one.
        trainer: arguments for Lightning's ``Trainer``, such as ``accelerator`` and ``devices``.
            By default, a model on a GPU trains there. It always ends on the device that it was on.
        callback: called after each epoch.
    """
    shared = (steps, batch_size, learning_rate), validation.seed(seed), callback
    module: OneCycle
    if not isinstance(detector, Receiver):
        module = DetectorTraining(detector, channel, pilots, *shared)
    elif pilots is None:
        links = default_links(detector, seed, resume=resume) if channel is None else channel
        module = ReceiverTraining(detector, links, *shared)
    else:
        raise InputError("a receiver trains on fresh frames; drop the key pilots")
    records = {name: as_record(value) for name, value in options_of(detector).items()}
    options = {name: x if is_plain(x) else described(x) for name, x in records.items()}
    required = {"model": [model_name(type(detector)), options], "seed": seed}
    required |= module.identity.required | module.schedule._asdict()
    identity = module.identity._replace(required=required)
    home = next(detector.parameters()).device
    on_its_gpu = {"accelerator": "cuda", "devices": [home.index]} if home.type == "cuda" else {}
    settings = trainer if trainer and "accelerator" in trainer else on_its_gpu | (trainer or {})
    try:
        with seeded(seed):
            fit(module, identity, module.epoch_steps, checkpoint, resume, settings)
        module.finish(detector)
    finally:
        detector.to(home)  # Lightning leaves it on the CPU
    detector.eval()
    return detector
