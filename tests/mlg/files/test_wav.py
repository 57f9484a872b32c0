"""WAV and .sdriq files as recorders leave them, written here byte by byte."""

import struct
import tracemalloc
import warnings
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import wavfile

from mlg.files.recordings import Recording
from mlg.validation import InputError

TYPES = [(1, 8), (1, 16), (1, 24), (1, 32), (3, 32), (3, 64)]  # the format's code, and bits
OTHERS = st.lists(
    st.tuples(st.sampled_from([b"LIST", b"auxi", b"kiwi", b"zq_7", b"id3 "]), st.integers(0, 41)),
    max_size=3,
)


def read(path, **options):
    recording = Recording(path, **options)
    samples = np.concatenate(list(recording.blocks()))
    assert len(samples) == recording.length
    return samples


def encoded(count, code, bits, seed=0, order="<"):
    """Full-scale noise, as bytes and as the values that they stand for."""
    rng = np.random.default_rng(seed)
    if code == 3:
        values = rng.normal(size=(count, 2)).astype(f"{order}f{bits // 8}")
        return values.tobytes(), values @ [1, 1j]
    whole = rng.integers(-(2 ** (bits - 1)), 2 ** (bits - 1), (count, 2))
    low = (whole + 128 * (bits == 8)).astype("<i8").view("u1").reshape(-1, 8)[:, : bits // 8]
    return low[:, :: 1 if order == "<" else -1].tobytes(), whole @ [1, 1j] / 2 ** (bits - 1)


def chunk(name, body, size=None, pad=True, order="<"):
    head = name + struct.pack(f"{order}I", len(body) if size is None else size)
    return head + body + b"\0" * (len(body) % 2 * pad)


def fmt(code=1, bits=16, extensible=False, order="<"):
    fields = (0xFFFE if extensible else code, 2, 48_000, 12_000 * bits, bits // 4, bits)
    more = struct.pack(f"{order}HHII12x", 22, bits, 3, code) if extensible else b""
    return chunk(b"fmt ", struct.pack(f"{order}HHIIHH", *fields) + more, order=order)


def riff(path, *chunks, kind=b"RIFF", size=None, order="<"):
    path.write_bytes(chunk(kind, b"WAVE" + b"".join(chunks), size, False, order))
    return path


@settings(max_examples=300)
@given(
    kind=st.sampled_from([b"RIFF", b"RF64", b"RIFX"]),
    sample=st.sampled_from(TYPES),
    parts=st.lists(st.tuples(st.integers(1, 700), OTHERS), min_size=1, max_size=4),
    leading=OTHERS,
    sizes=st.sampled_from(["true", "stale", "zero", "all zero", "endless"]),
    pad=st.booleans(),
    extensible=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_any_layout(tmp_path_factory, kind, sample, parts, leading, sizes, pad, extensible, seed):
    order, frame, rng = ">" if kind == b"RIFX" else "<", sample[1] // 4, np.random.default_rng(seed)
    data, expected = encoded(sum(count for count, _ in parts), *sample, seed, order)

    def others(listed):
        return [chunk(name, rng.bytes(size), None, pad, order) for name, size in listed]

    chunks = [*others(leading), fmt(*sample, extensible, order)]
    for index, (count, following) in enumerate(parts, 1):
        body, data = data[: count * frame], data[count * frame :]
        wrong = {"stale": count // 2 * frame, "zero": 0, "all zero": 0, "endless": 2**32 - 1}
        size = wrong.get(sizes if index == len(parts) or sizes == "all zero" else "", len(body))
        if kind == b"RF64" and index == len(parts):
            chunks.insert(0, chunk(b"ds64", struct.pack("<QQQI", 0, size, 0, 0)))
            size = 2**32 - 1
        chunks += [chunk(b"data", body, size, order=order), *others(following)]
    path = tmp_path_factory.getbasetemp() / "layout.wav"
    riff(path, *chunks, kind=kind, size=None if sizes == "true" else 0, order=order)
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        np.testing.assert_allclose(read(path), expected, rtol=2e-7)
    assert len(notes) == (sizes != "true")


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4"])
def test_scipy_writes_what_is_read(tmp_path, dtype):
    values = np.array([[128, 129], [0, 255]], dtype)
    wavfile.write(tmp_path / "a.wav", 8000, values)
    centre, unit = {"u1": (128, 128), "i2": (0, 2**15), "i4": (0, 2**31), "f4": (0, 1)}[dtype]
    assert read(tmp_path / "a.wav").tolist() == ((values - float(centre)) @ [1, 1j] / unit).tolist()


@pytest.mark.parametrize("size", [None, 0])
@pytest.mark.parametrize(
    "tail",
    [chunk(b"LIST", b"INFO" + b"text" * 30)[:60], b"TAG" + b"t" * 125, b"ID3\3\0\0\0\0\0\2ab"],
)
def test_tags_are_no_samples(tmp_path, tail, size):
    data, expected = encoded(500, 1, 16)
    with warnings.catch_warnings(action="ignore"):
        found = read(riff(tmp_path / "a.wav", fmt(), chunk(b"data", data, size), tail))
    np.testing.assert_array_equal(found, expected)


def test_a_file_that_is_cut_gives_its_whole_samples(tmp_path):
    data, expected = encoded(500, 1, 24)
    path = riff(tmp_path / "a.wav", fmt(bits=24), chunk(b"data", data)[:-4])
    with pytest.warns(UserWarning, match="header gives 500 samples, but it holds 499"):
        np.testing.assert_array_equal(read(path), expected[:-1])


@pytest.mark.parametrize(
    ("chunks", "cause"),
    [
        ([fmt(), chunk(b"data", b"abcd"), fmt(bits=32), chunk(b"data", bytes(8))], "changes"),
        ([fmt(), chunk(b"data", b"abcd"), chunk(b"RIFF", b"WAVE" + fmt())], "after another"),
        ([fmt(code=6, bits=8), chunk(b"data", b"abcd")], "no PCM or float"),
        ([chunk(b"data", b"abcd")], "damaged"),
        ([fmt()], "before its first samples"),
        ([fmt(), chunk(b"data", b"")], "no samples"),
    ],
)
def test_refusals(tmp_path, chunks, cause):
    with pytest.raises(InputError, match=cause):
        read(riff(tmp_path / "a.wav", *chunks))


def test_memory_does_not_grow_with_the_file(tmp_path):
    data, _ = encoded(2**18, 1, 24)
    path = riff(tmp_path / "a.wav", fmt(bits=24), chunk(b"data", data * 32, 0))
    tracemalloc.start()
    with pytest.warns(UserWarning, match="all are read"):
        assert sum(map(len, Recording(path).blocks())) == 2**23
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 2


@pytest.mark.parametrize(("bits", "dtype"), [(16, "<i2"), (24, "<i4")])
def test_sdriq(tmp_path, bits, dtype):
    header, path = struct.pack("<IQQII", 48_000, 433_000_000, 0, bits, 0), tmp_path / "a.sdriq"
    values = np.array([[-(2 ** (bits - 1)), 2 ** (bits - 2)], [1, -1]], dtype)
    path.write_bytes(header + struct.pack("<I", zlib.crc32(header)) + values.tobytes())
    assert read(path).tolist() == [-1 + 0.5j, (1 - 1j) / 2 ** (bits - 1)]
    with pytest.raises(InputError, match="drop the format"):
        read(path, format="cu8")
    path.write_bytes(b"\1" + path.read_bytes()[1:])
    with pytest.raises(InputError, match="header is damaged"):
        read(path)


def test_quiet_32_bit_samples_are_centred_before_they_are_rounded(tmp_path):
    (2**31 + np.array([0, -1, 7, -20])).astype("<u4").tofile(tmp_path / "a.bin")
    assert (read(tmp_path / "a.bin", format="cu32_le") * 2**31).tolist() == [
        0.5 - 0.5j,
        7.5 - 19.5j,
    ]
