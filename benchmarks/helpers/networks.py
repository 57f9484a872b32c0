"""The forms of the neural receiver, each trained once by the command."""

from benchmarks.helpers.publishing import RUNS, ran

FORMS = {
    "neural_receiver": [],
    "one_pass": ["model.passes=1"],
    "covariance_only": ["model.passes=1", "model.windows=[]"],
}


def training_seconds(form: str, seed: int = 0) -> float:
    words = "experiment=train", "model=neural_receiver", f"seed={seed}", *FORMS[form]
    rows = ran(f"{form}_{seed}", *words)
    return float(rows[0]["training_seconds"])


def trained(form: str = "neural_receiver", seed: int = 0) -> str:
    """The path of its file."""
    training_seconds(form, seed)
    return str(RUNS / f"{form}_{seed}" / "detector.pt")
