import json
import pickle
import warnings

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from mlg import Constellation

POINTS, LABELS, COUNTING = np.array([1.5 + 0.5j, 2j, -2, -0.001 - 1j]), [0, 1, 3, 2], [0, 1, 2, 3]
PAIRS = np.stack([POINTS.real, POINTS.imag], axis=1)
BITS = [[0, 0], [0, 1], [1, 1], [1, 0]]
CLEAN = "i,q,label\n1.5,0.5,0\n0,2,1\n-2.,0,3\n-1E-3,-1,2\n"
BARE = "1.5,0.5\n0,2\n-2.,0\n-1E-3,-1\n"
GERMAN = CLEAN.replace("-2.", "-2").replace(",", ";").replace(".", ",")


pytestmark = pytest.mark.filterwarnings("ignore:.*points\\.")


def load(tmp_path, content, suffix=".csv"):
    path = tmp_path / f"points{suffix}"
    if suffix == ".mat" and isinstance(content, dict):
        savemat(path, content)
    elif isinstance(content, np.ndarray):
        np.save(path, content)
    else:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Constellation.load(path)


def assert_reads(loaded, labels):
    assert torch.allclose(loaded.points, Constellation(POINTS).points, rtol=0, atol=1e-14)
    assert loaded.labels.tolist() == labels


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le")),
        *(CLEAN.replace(",", mark) for mark in ("\t", ";", "   ", ", ", "\t\t")),
        *(GERMAN.replace(";", mark) for mark in (";", "\t", "  ")),
        CLEAN.replace("\n", "\r\n,,\r\n"),
        CLEAN.replace("\n", "\n% between\n"),
        "# by Müller\n".encode("cp1252") + CLEAN.encode(),
        "Best 4 points, 1974\n\n" + CLEAN,
        CLEAN.replace("i,q,label\n", ""),
        CLEAN.replace("i,q,label", "# I Q label probability"),
        'Label,Im,Re\n"00",0.5,15E-1\n01,2,0\n11,0,-2\n10,-1,-.001\n',
        ",real,imag,bits\n0,1.5,0.5,00\n1,0,2,01\n2,-2,0,11\n3,-1e-3,-1,10\n",
        "1 1.5 + 0.5i 1\n2 2i 2\n3 -2 + 0i 4\n4 -1e-3 - 1i 3\n",
        "00\t1.5\t0.5\n01\t0\t2\n11\t-2\t0\n10\t-0.001\t-1\n",
        "1.5 0.5 0 0\n0 2 0 1\n-2 0 1 1\n-0.001 -1 1 0\n",
        "re im p label\n1.5 .5 .25 [0 0]\n0 2 .25 [0 1]\n-2 0 .25 [1 1]\n-1e-3 -1 .25 [1, 0]\n",
    ],
)
def test_labelled_text(tmp_path, content):
    assert_reads(load(tmp_path, content), LABELS)


@pytest.mark.parametrize(
    "content",
    [
        BARE,
        "4 QAM\n" + BARE.replace(",", " "),
        "My points\n" + BARE,
        "% index Q I label\n0.5 1.5\n2 0\n0 -2\n-1 -0.001\n",
        "i,re,im\n1,1.5,0.5\n2,0,2\n3,-2,0\n4,-0.001,-1\n",
        "1,1.5,0.5\n2,0,2\n3,-2,0\n4,-0.001,-1\n",
        "(1.5+0.5j)\n2j\n(-2+0j)\n(-0.001-1j)\n",
        "z\n1,5 + 0,5i\n0 + 2i\n-2\n-0,001 - i\n",
        "1.5+0.5i, 2i, -2, -0.001-1i\n",
        str(POINTS.tolist()),
        repr(POINTS),
        str(PAIRS),
        str(list(map(tuple, PAIRS.tolist()))),
        "x = [1.5 0.5; 0 2\n-2 0; -1e-3 -1];",
        "(1.5, 0.5)\n(0, 2)\n(-2, 0)\n(-0.001, -1)\n",
    ],
)
def test_unlabelled_text(tmp_path, content):
    assert_reads(load(tmp_path, content), COUNTING)


@pytest.mark.parametrize(
    ("suffix", "content", "labels"),
    [
        (".npy", POINTS, COUNTING),
        (".npy", PAIRS, COUNTING),
        (".mat", {"c": POINTS, "snr": 20.0, "note": "text"}, COUNTING),
        (".mat", {"X": PAIRS, "B": BITS}, LABELS),
        (".mat", {"X": PAIRS[:, 0], "Y": PAIRS[:, 1]}, COUNTING),
        (".mat", {"points": POINTS, "labels": ["00", "01", "11", "10"]}, LABELS),
        (".mat", {"z": POINTS, "labels": np.array(["00", "01", "11", "10"], object)}, LABELS),
        (".mat", {"c": {"re": PAIRS[:, 0], "im": PAIRS[:, 1], "bits": BITS}}, LABELS),
        (".json", json.dumps({"points": PAIRS.tolist(), "sym_map": LABELS}), LABELS),
        (".json", json.dumps({"points": PAIRS.tolist(), "bits": BITS}), LABELS),
        (".json", json.dumps(np.c_[PAIRS, LABELS].tolist()), LABELS),
        (".mat", {"points": PAIRS.T}, COUNTING),
        (".json", json.dumps(PAIRS.tolist()), COUNTING),
        (".json", json.dumps(list(map(str, POINTS))), COUNTING),
        (".json", json.dumps({"points": PAIRS.tolist(), "labels": LABELS}), LABELS),
        (".json", json.dumps([{"im": q, "re": i} for i, q in PAIRS]), COUNTING),
    ],
)
def test_other_formats(tmp_path, suffix, content, labels):
    assert_reads(load(tmp_path, content, suffix), labels)


@pytest.mark.parametrize("suffix", [".csv", ".txt", ".json", ".npy", ".mat"])
@given(order=st.sampled_from([2, 3, 4, 7, 16, 64]), seed=st.integers(0, 999))
def test_every_format_round_trips_with_its_labels(tmp_path_factory, suffix, order, seed):
    rng = np.random.default_rng(seed)
    saved = Constellation(rng.normal(size=(order, 2)) * [1, seed % 2], rng.permutation(order))
    path = tmp_path_factory.mktemp("files") / f"points{suffix}"
    saved.save(path)
    with warnings.catch_warnings(action="error"):
        loaded = Constellation.load(path)
    assert torch.allclose(loaded.points, saved.points, rtol=1e-14, atol=0)
    assert torch.equal(loaded.labels, saved.labels)


@pytest.mark.parametrize(
    ("suffix", "content", "note"),
    [
        (".csv", "i,q,gain,ring\n1,0,3,a\n-1,0,4,b\n", "ignored gain, ring"),
        (".csv", "Best of 1974\n1,0\n-1,0\n", "ignored line 1, 'Best of 1974'"),
        (".csv", "1,1.5,0\n2,-1,0\n3,0.5,1\n", "read the columns as index, i, q"),
        (".csv", "i,q,label\n1,0,\n-1,0,\n", "read the columns as i, q"),
        (".csv", "i,q,tag\n1,0,1\n-1,0,0\n", "took tag for the label"),
        (".csv", "i,q\n1,0\n0,1\n1,0\n", "points 0 and 2 coincide"),
        (".mat", {"c": POINTS, "snr": 20.0, "cfg": {"taps": [1, 5]}}, "ignored snr, cfg.taps"),
        (".mat", {"a": PAIRS[:, 0]}, "found no Q"),
        (".json", '{"points": [[1, 0], [0, 1]], "by": "me", "d": [2, 2]}', "ignored by, d"),
        (".json", '[{"i": 1, "q": 0, "f": 2}, {"i": 2, "q": 0}]', "ignored points.f"),
        (".npy", np.array([(1, 0, 5), (0, 1, 6)], [(n, float) for n in "iqz"]), "ignored z"),
    ],
)
def test_what_is_ignored_or_guessed_is_named(tmp_path, recwarn, suffix, content, note):
    load(tmp_path, content, suffix)
    assert any(note in str(each.message) for each in recwarn)


def test_rescaling_is_announced(tmp_path):
    with pytest.warns(UserWarning, match="rescaled from mean energy 4 "):
        load(tmp_path, "2,0\n-2,0\n")


@pytest.mark.parametrize(
    ("suffix", "content", "message"),
    [
        (".csv", "", "no points"),
        (".csv", "i,q\n1,0\n2,x\n", "line 3: expected a finite number"),
        (".csv", "1,o.5\n1,0\n2,1\n", "line 1"),
        (".csv", "1.5,oops\n1,0\n2,1\n", "line 1"),
        (".csv", "1.5\n1,0\n2,1\n3,3\n", "line 1: expected 2 values"),
        (".csv", "i,q\n#DIV/0!,1\n1,0\n2,1\n", "line 2: .*#DIV/0!"),
        (".csv", "1,0\n#N/A,#N/A\n2,1\n", "line 2"),
        (".csv", "1.5,\n2.5,\n-1,\n", "one real column"),
        (".csv", "nan,nan\n1,0\n2,1\n", "line 1"),
        (".csv", "i,q\n1,0\n1e999,1\n", "line 3"),
        (".csv", "i,q,label\n1,0,0\n2,0,1.5\n", "line 3: label"),
        (".csv", "i,q,label\n1,0,0\n2,0,0\n", "line 3: label"),
        (".csv", "i,q\n0,0\n0,0\n", "all zero"),
        (".csv", "n,i,q,label\n,2,1,1\n,3,1,0\n", "line 2: the first value is missing"),
        (".txt", "[2.0+1.0j\n-1.0+2.0j\n-2.0-1.0j\n", "line 1"),
        (".txt", "x = [2.5 1\n-1 2\n-2 -1\n", "line 1"),
        (".csv", "2.5x,1y\n-1,2\n-2,-1\n", "line 1"),
        (".csv", "0,1\n2.0,1.0\n-1.0,2.0\n-2.0,-1.0\n1.0,-2.0\n", "columns' numbers"),
        (".csv", "0,0\n0,1\n1,1\n1,0\n", "labels and no points"),
        (".csv", "label,amplitude\n0,-3\n1,-1\n3,1\n2,3\n", "index or I"),
        (".csv", "i,q,a,b\n1,0,1,1\n2,0,2,0\n3,0,0,2\n", "a, b hold different labels"),
        (".csv", "i,q,weight\n1,0,3\n2,0,7\n", "weight .*unequal probabilities"),
        (".csv", "i,q,other\n1,0,0.33\n2,0,0.66\n", "other .*unequal probabilities"),
        (".csv", "i,q,share\n1,0,30%\n2,0,70%\n", "share .*unequal probabilities"),
        (".csv", "-3,0.1\n-1,0.4\n1,0.4\n3,0.1\n", "column 2 .*unequal probabilities"),
        (".csv", "amplitude,pmf\n-3,1\n-1,4\n1,4\n3,1\n", "pmf .*unequal probabilities"),
        (".mat", {"S": POINTS, "a": [0.4, 0.4, 0.1, 0.1]}, "a .*unequal probabilities"),
        (".mat", {"S": POINTS, "cfg": {"pmf": [3, 1]}}, "cfg.pmf .*unequal probabilities"),
        (".mat", {"order": LABELS, "rows": BITS}, "no points, only order, rows"),
        (".mat", {"X": PAIRS, "labels": [0, 1]}, "must be 4 labels"),
        (".mat", {"I": PAIRS[:, 0], "Q": PAIRS[:, 1], "rx": 2 * POINTS}, "name it X"),
        (".npy", np.array(LABELS), "no points"),
        (".json", '{"points": [1, -1], "shaping": {"prior": [1, 2]}}', "prior .*unequal"),
        (".json", '[{"i": 1, "q": 0, "f": 0.2}, {"i": 2, "q": 0, "f": 0.8}]', "f .*unequal"),
        (".json", '{"i": [1, 2], "q": [1, 1], "i": [3, 4]}', "'i' is repeated"),
        (".csv", "0,-3\n1,-1\n2,1\n3,3\n", "index or I"),
        (".csv", "0,707,0,707\n-0,707,0,707\n1,5,2,5\n", "cannot tell"),
        (".csv", "1.234,5;2\n1;2\n3;4\n", "decimal mark"),
        (".csv", "mag,phase\n1,0\n1,90\n", "polar"),
        (".csv", "i,q,p\n1,0,0.3\n2,0,0.7\n", "unequal probabilities"),
        (".csv", pickle.dumps(POINTS), "not text"),
        pytest.param(".csv", "#" * 2**24 + "\n", "16 MB", id="large"),
        (".npy", np.array([1, "a"], object), "pickled"),
        (".npy", np.ones((3, 3, 3)), "complex vector"),
        (".mat", {"a": POINTS, "b": 2 * POINTS}, "name it X"),
        (".mat", "junk", "no .mat file"),
        (".json", "{", "line 1"),
        (".json", '{"i": [1, 2], "q": [1]}', "one length"),
        (".json", "[[1, null], [2, 3]]", "point 1"),
    ],
)
def test_broken_files_name_the_file_and_cause(tmp_path, suffix, content, message):
    with pytest.raises(ValueError, match=f"points{suffix}: .*{message}"):
        load(tmp_path, content, suffix)
