import importlib
from pathlib import Path

import pytest

job = importlib.import_module("mlg.experiments.running.job")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("channel.m=0.01", "0.1 to 100"),
        ("channel.snr_db=nan", "snr_db"),
        ("channel.snr_db=loud", "channel.snr_db"),
        ("channel.snr=3", "unknown key 'channel.snr'"),
        ("+channel.snr=3", "unknown key 'channel.snr'"),
        ("+sed=3", "unknown key 'sed'"),
        ("channel.phase=flat", "choose from nakagami"),
        ("channel=awgn channel.inr_db=3", "inr_db"),
        ("channel=awgn sweep.axis=m", "has no m"),
        ("constellation=star", "choose from apsk"),
        ("constellation.order=24", "no 24-QAM"),
        ("constellation.order=8192", "2 to 4096"),
        ("constellation=file", "constellation.path is required"),
        ("constellation=file constellation.path=none.csv", "none.csv"),
        ("experiment=nothing", "choose from"),
        ("detectors=[ml,best]", "unknown detector 'best'"),
        ("detectors=[ml,gmn]", "gmm"),
        ("detectors=[pretrained] channel.m=12", "error: this learned detector covers m"),
        ("experiment=design over.rotation=[0,45]", "rotation_deg"),
        ("detectors=[]", "each detector once"),
        ("detectors=ml", "detectors"),
        ("detector=cai detectors=[ml]", "only one of the two"),
        ("sweep.axis=power", "choose from sir_db"),
        ("sweep.values=[0,-40]", "sir_db=-40"),
        ("sweep.values=[]", "sweep.values"),
        ("sweep.values=[[1]]", "sweep.values"),
        ("sweep.values=[1,", "cannot parse"),
        ("channel.m=2,5", "-m"),
        ("method.tol=0", "tol"),
        ("method=both method.max_trials=0", "max_trials"),
        ("metrics=[fer]", "choose from sep"),
        ("metrics=[gmi] constellation=psk constellation.order=3", "power of two"),
        ("metrics=[bler] code.k=1000", "no k=1000"),
        ("target=2", "target for sep"),
        ("target=0.1 sweep.axis=m", "a target needs"),
        ("seed=-1", "seed"),
        ("detector=mlg detector.terms=-1", "terms"),
        ("method=de", "method"),
        ("detectors=[none.pt]", "cannot read none.pt"),
        ("channel=recorded channel.path=none.npy", "none.npy"),
        ("experiment=design constellation.order=512", "2 to 256"),
        ("experiment=design method=quadrature", "method"),
        ("experiment=design method=autoencoder method.loss=mse", "cross_entropy"),
        ("experiment=design over.m=[1,1000]", "0.1 to 100"),
        ("experiment=design_compare seconds=0", "seconds"),
        ("experiment=train pilots=3", "pilots"),
        ("experiment=train model=gmm model.width=3", "model.width"),
        ("experiment=train model=conditioned channel.m=50", "covers m"),
        ("experiment=train resume=none.ckpt", "none.ckpt"),
        ("experiment=benchmark scenarios=[hard]", "choose from strong"),
        ("experiment=paper items=[everything]", "choose from table"),
        ("experiment=report runs=nowhere", "not a folder"),
        ("experiment=fit", "recording is required"),
        ("experiment=train steps=200 +trainer.min_epochs=80", "drop min_epochs"),
        ("detector=ml detector.label=é", """'detector.label="é"'"""),
        ("experiment=regions pixels=100000", "pixels"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(refusal, words, cause):
    assert cause in refusal(*words.split())
    assert not list(Path().iterdir())


def test_a_sweep_cannot_show_its_config(refusal):
    assert "--multirun and --cfg" in refusal("-m", "channel.m=2,5", "--cfg", "job")


def test_a_refused_run_leaves_an_earlier_one_alone(command, refusal):
    command("constellation.order=2", "detectors=[ml]", "sweep.values=[0]")
    before = {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}
    refusal("channel.m=0")
    assert {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()} == before


def test_help_has_an_example_of_every_experiment(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        command("--help")
    text = capsys.readouterr().out
    for name in job.EXPERIMENTS:
        assert f"\n{name} " in text
        assert name == "compare" or f"mlg experiment={name} " in text


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["channel=[cbrs_q3n2,nakagami]"], "write -m channel=cbrs_q3n2,nakagami"),
        (["experiment=train", "model=[mlp,gmm]"], "model takes one option"),
        (["experiment=design", "method=monte_carlo"], "choose from autoencoder, de"),
        (["method=de"], "experiment=compare has no method=de; choose from both, monte_carlo"),
    ],
)
def test_a_wrong_option_is_not_reported_as_a_key_that_nobody_typed(refusal, words, cause):
    assert cause in refusal(*words)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("a.cf32", ["experiment=fit", "recording=a.cf32"]),
        ("a.cu8", ["channel=recorded", "channel.path=a.cu8"]),
        ("a.wav", ["experiment=fit", "recording=a.wav"]),
        ("a.sigmf-data", ["experiment=fit", "recording=a.sigmf-meta"]),
        ("a.sigmf-meta", ["experiment=fit", "recording=a"]),
        ("a.csv", ["constellation=file", "constellation.path=a.csv"]),
        ("a.pt", ["detectors=[a.pt]"]),
    ],
)
def test_a_git_lfs_pointer_is_named(refusal, tmp_path, name, words):
    (tmp_path / "a.sigmf-meta").write_text('{"global": {"core:datatype": "cu8"}}')
    pointer = f"version https://git-lfs.github.com/spec/v1\noid sha256:{'4d' * 32}\nsize 71373\n"
    (tmp_path / name).write_text(pointer)
    assert "is a Git LFS pointer" in refusal(*words)
