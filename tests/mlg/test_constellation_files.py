import pytest
import torch

from mlg import Constellation

CLEAN = "i,q,label\n1.5,0,0\n0,1,1\n-1,0,3\n0,-1,2\n"


def load(tmp_path, content):
    path = tmp_path / "points.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Constellation.load(path)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        "# by Müller\n".encode("cp1252") + CLEAN.encode(),
        'Label,Im,Re\n"00",0,15E-1\n01,1.,0\n% more\n11,0,-1\n10,-1,0\n',
    ],
)
def test_ordinary_variants_read_like_the_clean_file(tmp_path, content):
    loaded = load(tmp_path, content)
    assert torch.equal(loaded.points, Constellation([1.5, 1j, -1, -1j]).points)
    assert loaded.labels.tolist() == [0, 1, 3, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no points"),
        ("i,q\n1,0\n2,x\n", "line 3"),
        ("i,q\n1,0\nnan,1\n", "line 3"),
        ("i,q\n1,0\n2\n", "line 3"),
        ("i,q,label\n1,0,0\n2,0,1.5\n", "line 3"),
        ("i,q\n1,0\n1,0\n", "duplicates"),
        pytest.param("#" * 2**24 + "\n", "16 MB", id="large"),
    ],
)
def test_broken_files_name_the_file_and_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=f"points.csv: .*{message}"):
        load(tmp_path, content)
