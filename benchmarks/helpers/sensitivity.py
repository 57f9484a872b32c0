"""The SNR that an uplink receiver needs for a BLER of 0.1 without HARQ, and gains between two."""

from functools import partial

from benchmarks.helpers.publishing import span
from mlg import nr
from mlg.studies import targets
from mlg.studies.goals import Goal
from mlg.studies.uplink import study

GOAL = Goal("bler", 0.1)
SEED = 1  # the neural receiver's form was chosen on other frames


def needed(
    receiver: nr.Receiver, link: nr.Uplink, frames: int, seed: int = SEED
) -> targets.Crossing:
    """The search starts at the link's own SNR."""
    options = {"max_frames": frames, "seed": seed}
    named = repr(receiver), lambda _: receiver
    start_db = link.channel.snr_db
    return study.required_level(partial(study.at_snr, link), named, options, GOAL, start_db)


def snr(own: targets.Crossing) -> str:
    return span(targets.columns(own, own, GOAL.target), "required_db")


def gain(rival: targets.Crossing, own: targets.Crossing) -> str:
    return span(targets.columns(own, rival, GOAL.target), "gain_db", "+.2f")


def level_db(own: targets.Crossing) -> float:
    return float("inf") if own.value is None else own.value
