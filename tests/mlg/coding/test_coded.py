import math
import sys

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mlg
from mlg.coding import ldpc
from mlg.coding.bit_order import bit_order_for

QAM, CHANNEL = mlg.Constellation.qam(16), mlg.NakagamiChannel(19, 12, 2)


def test_bpsk_is_no_worse_than_aff3cts_curve():
    awgn = mlg.AWGNChannel(1.5 - 10 * math.log10(2))
    found = mlg.simulate_coded(mlg.MLDetector(mlg.Constellation.pam(2), awgn), awgn)
    assert found.errors == 100
    assert found.bler > 0.0623 / 2
    assert found.low < 0.0623


@pytest.mark.parametrize(
    ("k", "n", "order", "snr_db"), [(512, 1024, 16, 19), (100, 301, 8, 14.5), (700, 800, 4, 17)]
)
def test_the_scrambled_zero_codeword_does_as_real_codewords_do(k, n, order, snr_db):
    """With filler bits, padding, both base graphs, and a detector that is not symmetric."""
    from sionna.phy.fec.ldpc import LDPC5GEncoder

    points, channel = mlg.Constellation.qam(order), CHANNEL.replace(snr_db=snr_db)
    detector, bits = mlg.MLGDetector(points, channel), points.bits.shape[1]
    generator, encoder = torch.Generator().manual_seed(0), LDPC5GEncoder(k, n)
    sent = torch.randint(2, (1500, k), generator=generator)
    words = torch.nn.functional.pad(encoder(sent.float()), (0, -n % bits))
    words = words[:, encoder.generate_out_int(words.shape[1], bits)[0]]
    llr = detector.llr(channel(points.map_bits(words.unflatten(1, (-1, bits))), generator))
    llr, code = llr.flatten(1).float().numpy(), ldpc.ldpc_code(k, n, bits)
    wrong = (code.decode(llr, np.zeros(llr.shape, np.uint8)) != sent.numpy()).any(axis=1)
    descrambled = code.decode(llr, words.numpy().astype(np.uint8)).any(axis=1)
    assert np.count_nonzero(wrong != descrambled) <= 3  # rounding differs between odds and 1/odds
    found = mlg.simulate_coded(
        detector, channel, k, n, scale=1, target_errors=1000, bit_order=range(bits)
    )
    assert 0.01 < found.bler < 0.95
    assert stats.binomtest(int(wrong.sum()), len(wrong), found.bler).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("bits", "snr_db"), [(4, 6.3), (6, 10.5), (8, 14.4)])
def test_qam_does_as_a_chain_that_is_all_sionnas(bits, snr_db):
    """A fifth of a dB would change the rate by half."""
    from sionna.phy import channel, config, mapping
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

    config.seed = 0
    encoder, noise = LDPC5GEncoder(528, 1056, bits), torch.tensor(10 ** (-snr_db / 10))
    sent = mapping.BinarySource()([300, 528])
    y = channel.AWGN()(mapping.Mapper("qam", bits)(encoder(sent)), noise)
    decoded = LDPC5GDecoder(encoder)(mapping.Demapper("app", "qam", bits)(y, noise))
    awgn = mlg.AWGNChannel(snr_db)
    detector = mlg.MLDetector(mlg.Constellation.qam(2**bits), awgn)
    found = mlg.simulate_coded(detector, awgn, 528, 1056, target_errors=300)
    assert 0.05 < found.bler < 0.6
    assert (decoded != sent).any(1).double().mean() == pytest.approx(found.bler, rel=0.45)


@pytest.mark.parametrize("bits", [2, 4, 6, 8, 10, 12])
def test_square_qam_gets_the_order_of_ts_38_211(bits):
    alternating = [axis * bits // 2 + level for level in range(bits // 2) for axis in (0, 1)]
    assert list(bit_order_for(mlg.Constellation.qam(2**bits), None)) == alternating


def permuted(points, places):
    labels = points.bits[:, places] @ 2 ** torch.arange(len(places)).flip(0)
    return mlg.Constellation(points.points, labels)


@given(st.sampled_from(["qam", "psk", "apsk", "pam"]), st.permutations(range(5)))
def test_the_same_bits_go_first_wherever_they_stand_in_the_label(shape, places):
    points = getattr(mlg.Constellation, shape)(32)
    moved = bit_order_for(permuted(points, places), None)
    assert tuple(places[bit] for bit in moved) == bit_order_for(points, None)


def test_permuted_labels_lose_the_same_blocks_and_an_override_is_kept():
    plain, moved = (mlg.MLDetector(x, CHANNEL) for x in (QAM, permuted(QAM, [3, 1, 0, 2])))
    first, second = (mlg.simulate_coded(each, CHANNEL) for each in (plain, moved))
    assert (second.blocks, second.bit_order) == (first.blocks, (2, 3, 1, 0))
    weakest_first = mlg.simulate_coded(plain, CHANNEL, bit_order=[1, 3, 0, 2])
    assert weakest_first.bit_order == (1, 3, 0, 2)
    assert weakest_first.low > first.high


@pytest.mark.parametrize("order", [[0, 1, 2], [0, 1, 2, 2], [1, 2, 3, 4], "0123", 3, [[0, 1], [2]]])
def test_a_bad_bit_order_is_refused(order):
    with pytest.raises(ValueError, match="bit_order"):
        mlg.simulate_coded(mlg.MLDetector(QAM, CHANNEL), CHANNEL, bit_order=order)


@pytest.mark.parametrize(
    ("k", "n", "message"),
    [(19, 20, "cannot decode"), (100, 106, "cannot decode"), (3830, 15000, "1/5 to 1/4, or from")],
)
def test_a_refused_code_is_given_the_real_reason(k, n, message):
    with pytest.raises(ValueError, match=message):
        mlg.simulate_coded(mlg.MLDetector(QAM, CHANNEL), CHANNEL, k, n)


def test_a_mismatched_detector_can_be_given_its_best_scale():
    """On Gaussian noise, assuming four times the power makes every LLR a quarter."""
    qpsk, truth = mlg.Constellation.qam(4), mlg.AWGNChannel(1.5)
    timid = mlg.EuclideanDetector(qpsk, mlg.NakagamiChannel(1.5, 10 * math.log10(3), 1))
    best, fixed = (mlg.simulate_coded(timid, truth, scale=scale) for scale in ("true_channel", 1))
    assert best.scale == pytest.approx(4, rel=0.05)
    assert best.high < 0.1 < fixed.low


def test_erasures_are_errors_and_no_errors_are_a_bound():
    detector = mlg.MLDetector(QAM, CHANNEL)
    assert mlg.simulate_coded(detector, CHANNEL, scale=0, max_blocks=10).bler == 1
    clean = CHANNEL.replace(snr_db=60)
    found = mlg.simulate_coded(mlg.MLDetector(QAM, clean), clean, max_blocks=200)
    assert repr(found).startswith(f"BLER < {1 - 0.025 ** (1 / 200):.3g} (0 errors in 200")


@pytest.mark.parametrize(
    ("k", "n"), [(5, 20), (512, 520), (100, 600), (9000, 12000), (4000, 16000)]
)
def test_sizes_that_the_code_lacks_are_refused(k, n):
    with pytest.raises(ValueError, match=r"^(k must|the 5G code|with k)[^\n]*$"):
        mlg.simulate_coded(mlg.MLDetector(QAM, CHANNEL), CHANNEL, k, n)


def test_without_sionna_the_error_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "sionna.phy.fec.ldpc", None)
    with pytest.raises(ValueError, match=r"pip install '\.\[coded\]'"):
        mlg.simulate_coded(mlg.MLDetector(QAM, CHANNEL), CHANNEL, 77, 154)


def test_a_waterfall_ends_at_its_first_bound():
    rows = [
        dict.fromkeys(("phase", "inr_db", "sir_db", "m"))
        | {"constellation": "qam", "order": 4, "channel": "awgn", "detector": "ml"}
        | {"method": "monte_carlo", "snr_db": snr_db, "block_errors": 100 * bool(bler)}
        | {"bler": bler, "bler_low": bler / 2, "bler_high": high}
        for snr_db, bler, high in [(0, 0.5, 0.6), (1, 0.01, 0.02), (2, 0, 1e-4), (3, 0, 1e-2)]
    ]
    lines = mlg.plots.curves(rows).axes[0].lines
    arrows = [x for line in lines if "arrow" in str(line.get_marker()) for x in line.get_xdata()]
    assert arrows == [2]
