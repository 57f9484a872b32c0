import hashlib
import json
import struct
import tarfile
import wave
import zipfile

import numpy as np
import pytest
import torch
from scipy.io import savemat, wavfile
from sigmf import fromfile

import mlg
from mlg.files.recordings import Recording

RNG = np.random.default_rng(0)
COUNTS = RNG.integers(-2000, 2000, (300_000, 2, 2)).astype("<i2")  # time, channel, I and Q
SAMPLES = ((COUNTS[..., 0] + 1j * COUNTS[..., 1]) / 2**15).astype(np.complex64)


def sigmf(folder, data=COUNTS, datatype="ci16_le", channels=2, more=(), first=(), annotated=0):
    fields = {
        "core:datatype": datatype,
        "core:num_channels": float(channels),
        "core:version": "1.2.0",
    }
    meta = {
        "global": fields | dict(more),
        "captures": [{"core:sample_start": 0} | dict(first)],
        "annotations": [{"core:sample_start": annotated}],
    }
    (folder / "a.b.sigmf-meta").write_text(json.dumps(meta), encoding="utf-8-sig")
    (folder / "a.b.sigmf-data").write_bytes(bytes(data))
    return folder / "a.b.sigmf-meta"


def test_every_format_reads_the_same_samples(tmp_path):
    sigmf(tmp_path)
    SAMPLES[:, 1].tofile(tmp_path / "a.cf32")
    np.save(tmp_path / "columns.npy", SAMPLES)
    np.save(tmp_path / "rows.npy", SAMPLES.T.astype(">c16"))
    savemat(tmp_path / "matrix.mat", {"x": SAMPLES, "rate": 1e6})
    savemat(tmp_path / "two.mat", {"x": SAMPLES[:, 0], "y": SAMPLES[:, 1]})
    picks = dict.fromkeys(["a.b.sigmf-meta", "a.b.sigmf-data", "a.b", "columns.npy", "rows.npy"], 1)
    for name, pick in (picks | {"a.cf32": None, "matrix.mat": 1, "two.mat": "y"}).items():
        blocks = list(Recording(tmp_path / name, pick).blocks())
        assert len(blocks) == 2
        assert np.array_equal(np.concatenate(blocks), SAMPLES[:, 1]), name


def archive(folder, name, members):
    """Recording k holds channel k."""
    opened = (
        zipfile.ZipFile(folder / name, "w")
        if name.endswith("zip")
        else tarfile.open(folder / name, "w:gz" if name.endswith("gz") else "w")  # noqa: SIM115
    )
    with opened:
        add = getattr(opened, "add", None) or opened.write
        for k, member in enumerate(members):
            sigmf(folder, COUNTS[:, k].tobytes(), channels=1)
            for suffix in (".sigmf-data", ".sigmf-meta"):
                add(folder / f"a.b{suffix}", f"{member}/{member}{suffix}")
    return folder / name


def wav(folder, data):
    wavfile.write(folder / "a.wav", 48_000, data)
    return folder / "a.wav"


def mat(folder, variables):
    savemat(folder / "a.mat", variables)
    return folder / "a.mat"


def read(*args, **options):
    return np.concatenate(list(Recording(*args, **options).blocks()))


def test_what_radios_write(tmp_path):
    counts, expected = COUNTS[:, 1], SAMPLES[:, 1]
    assert np.array_equal(read(write(tmp_path / "a.cs16", counts)), expected)
    assert np.array_equal(read(write(tmp_path / "a.x", counts), format="cs16"), expected)
    assert np.array_equal(read(write(tmp_path / "a.cf64", expected.astype(complex))), expected)
    assert np.array_equal(read(wav(tmp_path, counts)), expected)
    with pytest.raises(ValueError, match="drop the format"):
        read(tmp_path / "a.wav", format="cu8")
    with wave.open(str(tmp_path / "b.wav"), "w") as file:
        file.setparams((2, 3, 48_000, 0, "NONE", ""))
        file.writeframes((counts.astype("<i4") << 16).view("u1").reshape(-1, 4)[:, 1:].tobytes())
    assert np.array_equal(read(tmp_path / "b.wav"), expected)
    for name in ("x.sigmf", "x.sigmf.gz", "x.sigmf.zip"):
        assert np.array_equal(read(archive(tmp_path, name, ["a", "b"]), "b"), expected)
    assert np.array_equal(
        read(archive(tmp_path, "y.sigmf", ["a"])), fromfile(tmp_path / "y.sigmf")[:]
    )


def test_8_bit_samples_are_centred(tmp_path):
    (tmp_path / "a.cu8").write_bytes(bytes([127, 128, 0, 255]))
    (tmp_path / "a.cs8").write_bytes(bytes([255, 1, 128, 127]))
    expected = [-0.5 + 0.5j, -127.5 + 127.5j]
    assert (128 * read(tmp_path / "a.cu8")).tolist() == expected
    assert (128 * read(sigmf(tmp_path, [127, 128, 0, 255], "cu8", 1))).tolist() == expected
    assert (128 * read(tmp_path / "a.cs8")).tolist() == [-1 + 1j, -128 + 127j]


def test_sigmf_offsets_checksums_and_datasets(tmp_path):
    data = bytes(64) + bytes(COUNTS) + bytes(5)
    (tmp_path / "a.b.dat").write_bytes(data)
    more = {"core:dataset": "a.b.dat", "core:trailing_bytes": 5, "core:offset": 10**6}
    more["core:sha512"] = hashlib.sha512(data).hexdigest().upper()
    meta = sigmf(tmp_path, b"", more=more, first={"core:header_bytes": 64}, annotated=10**6 + 9)
    for path in (meta, tmp_path / "a.b.dat"):
        assert np.array_equal(read(path, 1), SAMPLES[:, 1])


def matlab_object(name):
    """A datetime, as MATLAB saves one: an opaque class that names itself after its flags."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def flags(kind):
        return element(6, struct.pack("<II", kind, 0))

    ids = flags(13) + element(5, struct.pack("<ii", 6, 1)) + element(1, b"") + element(6, bytes(24))
    names = b"".join(element(1, text) for text in (name, b"MCOS", b"datetime"))
    return element(14, flags(17) + names + element(14, ids))


@pytest.mark.parametrize(
    "fields", [{"iq": SAMPLES[:, 0]}, {"I": SAMPLES[:, 0].real, "Q": SAMPLES[:, 0].imag}]
)
def test_a_struct_loads_beside_matlab_objects(tmp_path, fields):
    path = mat(tmp_path, {"rec": fields | {"fs": 1e6}})
    path.write_bytes(path.read_bytes() + matlab_object(b"when") + matlab_object(b"log"))
    with pytest.warns(UserWarning, match="ignored rec.fs, when, log"):
        assert np.array_equal(read(path), SAMPLES[:, 0])


def test_a_huge_array_in_a_struct_is_refused_unread(tmp_path):
    savemat(tmp_path / "a.mat", {"s": {"x": np.zeros(10**6)}}, do_compression=True)
    with pytest.raises(ValueError, match="over 65536 values"):
        mlg.Constellation.load(tmp_path / "a.mat")


def test_thinning_spans_the_recording_and_ignores_its_period(tmp_path):
    (np.arange(600_000) + 1j).astype(np.complex64).tofile(tmp_path / "ramp.cf32")
    kept = Recording(tmp_path / "ramp.cf32").thinned(1000).real.astype(int)
    assert (kept // 600).tolist() == list(range(1000))
    assert len(set(kept % 600)) > 400


def write(path, array):
    array.tofile(path) if path.suffix != ".npy" else np.save(path, array)
    return path


def without(path, suffix):
    path.with_suffix(suffix).unlink()
    return path


def cut(path):
    path.write_bytes(path.read_bytes()[:-3])
    return path


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (sigmf, "pick to one of 0, 1"),
        (lambda d: sigmf(d, first={"core:header_bytes": 64}), "only with core:dataset"),
        (lambda d: sigmf(d, channels=1, more={"core:sha512": "ab"}), "checksum"),
        (lambda d: sigmf(d, annotated=300_001), "truncated"),
        (lambda d: cut(archive(d, "x.sigmf.gz", ["a"])), "damaged"),
        (lambda d: archive(d, "x.sigmf", ["a", "b"]), "pick to one of a, b"),
        (lambda d: write(d / "a.bin", SAMPLES.astype(complex)), "format=cf64"),
        (lambda d: write(d / "a.dat", RNG.normal(size=1000)), "format=cf64"),
        (lambda d: write(d / "a.iq", (COUNTS // 100 + 128).astype("u1")), "format=cu8"),
        (lambda d: write(d / "a.raw", (COUNTS // 100).astype("i1")), "format=cs8"),
        (lambda d: write(d / "a.cu8", (COUNTS // 100).astype("i1")), "format=cs8"),
        (lambda d: write(d / "a.cf32", SAMPLES.astype(">c8")), "format=cf32_be"),
        (lambda d: wav(d, COUNTS[:, 0, 0]), "stereo"),
        (lambda d: mat(d, {"h": SAMPLES[:4, 0], "r": {"iq": SAMPLES[:, 0]}}), "one of h, r.iq"),
        (lambda d: mat(d, {"h": SAMPLES[:4, 0], "r": {"x": COUNTS[:, 0]}}), "r.x is real"),
        (lambda d: sigmf(d, bytes(COUNTS)[:-2]), "truncated"),
        (lambda d: sigmf(d, datatype="ri16_le", channels=1), "real-valued"),
        (lambda d: without(sigmf(d), ".sigmf-data"), "sigmf-data is missing"),
        (lambda d: without(sigmf(d), ".sigmf-meta").with_suffix(".sigmf-data"), "meta is missing"),
        (lambda d: cut(sigmf(d)), "damaged"),
        (lambda d: cut(write(d / "a.cf32", SAMPLES)), "truncated"),
        (lambda d: cut(write(d / "a.npy", SAMPLES)), "truncated"),
        (lambda d: write(d / "a.npy", SAMPLES.real), "real-valued"),
        (lambda d: write(d / "a.cf32", SAMPLES.real.astype(np.complex64)), "imaginary"),
        (lambda d: write(d / "a.npy", np.array([1j, 2, np.nan])), "sample 2 is not finite"),
        (lambda d: write(d / "a.bin", COUNTS), "not look like complex64.*format=cs16"),
        (lambda d: write(d / "a.mp3", COUNTS), "unknown format"),
        (lambda d: write(d / "a.cf32", SAMPLES[:0]), "no samples"),
        (lambda d: d / "none.cf32", "check the path"),
    ],
)
def test_bad_recordings_get_a_clear_error(tmp_path, make, message):
    with pytest.raises(ValueError, match=message):
        list(Recording(make(tmp_path)).blocks())


def test_a_recorded_channel_is_scaled_to_the_inr_and_has_no_density():
    channel = mlg.RecordedChannel(SAMPLES[:, 0], 0, 20)
    y = channel(torch.zeros(200_000), torch.Generator().manual_seed(0))
    assert y.abs().square().mean().item() == pytest.approx(101, rel=0.01)
    with pytest.raises(ValueError, match="Monte Carlo"):
        mlg.sep(mlg.EuclideanDetector(mlg.Constellation.qam(4), channel), channel)


def test_intervals_cover_the_source_of_a_short_bursty_capture():
    """Ten replays of each sample must not pass for ten times the knowledge."""
    bpsk, covered = mlg.Constellation.pam(2), 0
    detector = mlg.EuclideanDetector(bpsk, mlg.AWGNChannel(30))
    for seed in range(40):
        rng = np.random.default_rng(seed)
        # Bursts of 50 samples, on 30 % of the time, and so strong that they flip half the symbols.
        capture = (rng.random(100) < 0.3).repeat(50) * rng.choice([-1, 1], 5000) * (1 + 1j)
        run = mlg.simulate(detector, mlg.RecordedChannel(capture, 30, 60), seed=seed)
        assert run.high - run.low < 0.35
        covered += run.low < 0.15 < run.high
    assert covered >= 36


def test_no_errors_on_a_capture_is_bounded_by_its_length():
    channel = mlg.RecordedChannel(SAMPLES[:1000, 0], 40, 0)
    detector = mlg.EuclideanDetector(mlg.Constellation.pam(2), channel)
    assert mlg.simulate(detector, channel, max_trials=1e5).high == pytest.approx(3.68e-3, rel=1e-2)
