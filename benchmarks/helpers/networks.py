"""The forms of the neural receiver, each trained once by the command."""

from benchmarks.helpers.publishing import RUNS, ran

FORMS = {
    "neural_receiver": [],
    "one_pass": ["model.passes=1"],
    "covariance_only": ["model.passes=1", "model.windows=[]"],
}


def training_seconds(form: str) -> float:
    rows = ran(form, "experiment=train", "model=neural_receiver", *FORMS[form])
    return float(rows[0]["training_seconds"])


def trained(form: str = "neural_receiver") -> str:
    """The path of its file."""
    training_seconds(form)
    return str(RUNS / form / "detector.pt")
