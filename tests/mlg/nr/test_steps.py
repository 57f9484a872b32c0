"""Each step of the receiver can be replaced, and the replacement acts on every path."""

import collections
import dataclasses
from pathlib import Path

import pytest
import torch
from torch import nn

import mlg
from mlg import models, nr
from mlg.nr.receiver.decoding import SoftBuffer
from mlg.nr.uplink import Frame

SLOT = nr.Slot(prbs=4, mcs=10)
PULSES = {"pulse_inr_db": 40, "rate_hz": 1650, "sweep_mhz": 1, "rise_us": 0.5}
LINK = nr.Uplink(SLOT, mlg.RadarChannel(3.5, **PULSES), 1, None)  # some blocks fail at first
Y, BITS = LINK.sample(1)
NETWORK = Path(__file__).parents[2] / "stored/0.4.0/receiver/detector.pt"
METHODS = ("llr", "equalise", "estimate_channel", "combine", "demap", "decode")
PATHS = {
    "plain": (nr.Receiver, {"covariance": "symbol"}),
    "cancellers": (nr.Receiver, {"covariance": "symbol", "canceller": ["template", "wiener"]}),
    "network": (models.NeuralReceiver, {"mask_width": 2, "width": 4}),
    "both": (models.NeuralReceiver, {"mask_width": 2, "width": 4, "canceller": "template"}),
}


def spying(base, names, calls, key=None):
    def spy(name):
        def method(self, *arguments):
            calls[key or name] += 1
            return getattr(base, name)(self, *arguments)

        return method

    return type("Spy", (base,), {name: spy(name) for name in names})


def run(receiver, transmissions):
    return nr.simulate(receiver, LINK, transmissions, max_frames=1)


@pytest.mark.slow
@pytest.mark.parametrize("path", PATHS)
def test_a_spy_in_each_step_is_called_on_each_path_and_changes_nothing(path):
    (kind, options), calls = PATHS[path], collections.Counter()
    bases = (nr.Estimator, nr.Combiner, nr.Demapper, nr.Decoder)
    spies = {x.__name__.lower(): spying(x, ["forward"], calls, x.__name__)() for x in bases}
    plain, spied = kind(SLOT, **options), spying(kind, METHODS, calls)(SLOT, **options, **spies)
    spied.load_state_dict(plain.state_dict())
    spied.covariance.__class__ = spying(type(spied.covariance), ["estimate", "on_pilots"], calls)
    expected = {*METHODS, *(x.__name__ for x in bases), "estimate", "on_pilots"}

    with torch.no_grad():
        torch.testing.assert_close(spied.llr(Y), plain.llr(Y), atol=1e-3, rtol=1e-3)
    calls.clear()
    assert run(spied, 1).errors
    first = dict(calls)
    assert set(first) == expected
    calls.clear()
    assert run(spied, 2) == run(plain, 2)
    assert all(calls[name] > first[name] for name in expected)  # the retransmission's
    assert calls["combine"] == calls["Combiner"]
    assert (first["demap"] > 1) == (path != "plain")  # in later rounds too


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("method", ["demap", "combine"])
def test_no_llr_bypasses_an_override(path, method):
    kind, options = PATHS[path]
    silent = {
        "demap": lambda self, symbols, sinr: torch.zeros(len(symbols), SLOT.coded_bits),
        "combine": lambda self, grid, h, covariance: (0 * grid[0], 0 * h[0].real + 1e-20),
    }
    receiver = type("Silent", (kind,), {method: silent[method]})(SLOT, **options)
    assert receiver.llr(Y).abs().max() < 1e-6


def test_cancellers_act_in_their_order_on_what_the_last_one_left():
    seen = []

    class Constant(mlg.Canceller):
        def __init__(self, frequency):
            self.frequency = frequency

        def estimate(self, r, variance):
            tones = [torch.exp(1j * x * torch.arange(r.shape[-1])) for x in (0.2, -0.4)]
            levels = [(r * tone.conj()).mean(-1, keepdim=True) for tone in tones]
            seen.append((self.frequency, [bool(x.abs() > 0.2 * r.abs().mean()) for x in levels]))
            own = self.frequency < 0
            return levels[own] * tones[own], variance / r.shape[-1]

    y, bits = nr.Uplink(SLOT, mlg.AWGNChannel(12), 1, None).sample(1)
    y = y + sum(300 * torch.exp(1j * x * torch.arange(y.shape[-1])) for x in (0.2, -0.4))
    decoded, _ = nr.Receiver(SLOT, "pilots", [Constant(0.2), Constant(-0.4)])(y)
    assert seen == [(0.2, [True, True]), (-0.4, [False, True])]
    assert torch.equal(decoded, bits)
    assert not nr.Receiver(SLOT, "pilots", [Constant(0.2)])(y)[1].any()


def test_a_trained_networks_steps_follow_the_template_and_are_saved(tmp_path):
    network = models.load(NETWORK, slot=SLOT)
    assembled = nr.Receiver(SLOT, network.covariance, network.canceller)
    assert torch.equal(assembled.llr(Y), network.llr(Y))
    both = nr.Receiver(SLOT, network.covariance, ["template", network.canceller])
    assert both(Y)[1].sum() > network(Y)[1].sum()
    models.save(both, tmp_path / "both.pt")
    assert torch.equal(models.load(tmp_path / "both.pt").llr(Y), both.llr(Y))


def test_the_guard_judges_with_a_users_covariance_and_combiner():
    class Watching(nr.Receiver):
        def combine(self, grid, h, covariance):
            assert grid.shape[1:] == (20, 14, SLOT.subcarriers)
            combined.append(covariance)
            return super().combine(grid, h, covariance)

    class Marked(nr.Covariance):
        def estimate(self, slot, grid, channel):
            level = self.on_pilots(slot, grid).min()
            return torch.full((grid.shape[1], 1, 1, 1, 1), float(level))

    combined = []
    Watching(SLOT, Marked(), "template").llr(Y)
    of_guard, _, of_loop = combined[:3]
    assert torch.allclose(of_guard[:, 2].real.float(), of_loop[:, 0].expand(-1, 4, 1, 1))


class OwnLLRs(nr.Receiver):
    def llr(self, y):
        return torch.zeros(len(y), 20, SLOT.coded_bits)


def test_a_step_that_an_override_would_ignore_is_refused():
    class OwnDemap(nr.Receiver):
        def demap(self, symbols, sinr):
            return torch.zeros(len(symbols), SLOT.coded_bits)

    class OwnDecode(nr.Receiver):
        def decode(self, soft):
            return SLOT.code.decode(soft, 1)

    given = {
        "canceller": "template",
        "estimator": spying(nr.Estimator, ["forward"], collections.Counter()),
    }
    for name, step in given.items():
        with pytest.raises(ValueError, match=f"OwnLLRs overrides .* never uses its {name}"):
            OwnLLRs(SLOT, **{name: step}).llr(Y)
    with pytest.raises(ValueError, match="never uses its demapper"):
        OwnDemap(SLOT, demapper=spying(nr.Demapper, ["forward"], collections.Counter()))(Y)
    with pytest.raises(ValueError, match="never uses its decoder"):
        OwnDecode(SLOT, decoder=spying(nr.Decoder, ["forward"], collections.Counter()))(Y)
    assert not OwnLLRs(SLOT).llr(Y).any()


def test_an_llr_that_applies_the_canceller_itself_is_not_refused():
    class Cleaning(OwnLLRs):
        def llr(self, y):
            return super().llr(y) + nr.Receiver(SLOT).llr(mlg.clean(y, self.canceller))

    assert Cleaning(SLOT, canceller="template")(Y)[1].any()


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ({"demapper": mlg.NakagamiChannel}, "must be an mlg.nr.Demapper"),
        ({"estimator": "wiener"}, "must be an mlg.nr.Estimator"),
        ({"canceller": ["template", "notch"]}, "unknown canceller"),
        ({"estimator": type("Bad", (nr.Estimator,), {"forward": lambda *a: a[2]})}, "Bad must"),
        ({"demapper": type("Bad", (nr.Demapper,), {"forward": lambda *a: a[3]})}, "Bad must"),
        ({"demapper": type("Bad", (nr.Demapper,), {"demap": None})}, "name its method forward"),
        ({"decoder": type("Bad", (nr.Decoder,), {"forward": lambda *a: a[2]})}, "Bad must"),
        ({"covariance": ["template"]}, "write canceller="),
    ],
)
def test_a_bad_step_is_refused(step, message):
    with pytest.raises(ValueError, match=message):
        nr.Receiver(SLOT, **step)(Y)


def changed_combiner(change):
    class Changed(nr.Combiner):
        def forward(self, grid, h, covariance):
            return change(*super().forward(grid, h, covariance))

    return Changed()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda symbols, sinr: symbols, "the symbols and their SINRs"),
        (lambda symbols, sinr: (symbols[:, 2:], sinr[:, 2:]), "includes the pilot symbols"),
        (lambda symbols, sinr: (sinr, symbols), "complex symbols first"),
        (lambda symbols, sinr: (symbols, 10 * sinr.log10()), "not dB"),
    ],
)
def test_a_combiners_wrong_result_is_refused(change, message):
    with pytest.raises(ValueError, match=f"Changed .*{message}"):
        nr.Receiver(SLOT, combiner=changed_combiner(change))(Y)


def test_steps_and_overrides_may_return_double_precision():
    class Precise(nr.Estimator):
        def forward(self, slot, grid, noise):
            h, error = super().forward(slot, grid, noise)
            return h.cdouble(), error.double()

    class Overriding(nr.Receiver):
        def combine(self, grid, h, covariance):
            return double(*super().combine(grid, h, covariance))

    def double(symbols, sinr):
        return symbols.cdouble(), sinr.double()

    options = PATHS["cancellers"][1]
    expected = run(nr.Receiver(SLOT, **options), 2)
    steps = {"estimator": Precise(), "combiner": changed_combiner(double)}
    assert run(nr.Receiver(SLOT, **options, **steps), 2) == expected
    assert run(Overriding(SLOT, **options), 2) == expected


def test_an_uplink_that_overrides_sample_is_refused_where_that_would_be_ignored():
    class Offset(nr.Uplink):
        def sample(self, rows, seed=0):
            y, bits = super().sample(rows, seed)
            return y + 1, bits

    link = Offset(SLOT, mlg.AWGNChannel(5))
    assert len(link.sample(1)[0]) == 1
    for use in (nr.simulate, models.train):
        with pytest.raises(ValueError, match=r"Offset\.sample would be ignored"):
            use(models.NeuralReceiver(SLOT), link)


class Scale(nr.Demapper):
    def __init__(self, start=8.0):
        super().__init__()
        self.log_factor = nn.Parameter(torch.tensor(start).log())

    def forward(self, slot, symbols, sinr):
        return self.log_factor.exp() * super().forward(slot, symbols, sinr)


class Level(nn.Module, nr.Covariance):
    def __init__(self, start):
        super().__init__()
        self.log_factor = nn.Parameter(torch.tensor(start).log())

    def estimate(self, slot, grid, channel):
        variance = self.on_pilots(slot, grid).mean(0)[..., None, None] * self.log_factor.exp()
        return variance * torch.eye(len(grid))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["demapper", "covariance"])
def test_a_learned_step_trains_from_its_start_saves_and_loads(tmp_path, name):
    step = {"demapper": Scale, "covariance": Level}[name](5.0)
    receiver = nr.Receiver(SLOT, canceller=["blanking", "template"], **{name: step})
    link = nr.Uplink(SLOT, mlg.AWGNChannel(5))
    options = {"steps": 40, "batch_size": 1, "learning_rate": 0.3}
    first = models.train(receiver, link, **options).state_dict()
    first = {key: value.clone() for key, value in first.items()}
    assert step.log_factor.exp().item() == pytest.approx(1, abs=0.25)  # calibrated LLRs
    step.log_factor.data += 3
    torch.testing.assert_close(models.train(receiver, link, **options).state_dict(), first)
    models.save(receiver, tmp_path / "mine.pt")
    assert torch.equal(models.load(tmp_path / "mine.pt").llr(Y), receiver.llr(Y))
    assert models.load(tmp_path / "mine.pt", slot=nr.Slot(prbs=2)).slot.prbs == 2


def test_a_file_only_picks_among_the_steps_that_exist(tmp_path):
    models.save(nr.Receiver(SLOT, demapper=Scale()), path := tmp_path / "mine.pt")
    record = torch.load(path)
    record["options"]["demapper"]["mlg_step"] = "Linear"
    torch.save(record, path)
    with pytest.raises(ValueError, match="holds the step Linear; import that class"):
        models.load(path)


def test_a_step_with_weights_that_is_no_module_gets_a_warning():
    class Hidden(nr.Covariance):
        def __init__(self):
            self.weight = nn.Parameter(torch.ones(()))

    with pytest.warns(UserWarning, match="Module too"), pytest.raises(ValueError, match="nothing"):
        models.train(nr.Receiver(SLOT, Hidden()))


def test_a_canceller_may_be_a_frozen_dataclass(tmp_path):
    @dataclasses.dataclass(frozen=True)
    class Idle(mlg.Canceller):
        share: float

        def estimate(self, r, variance):
            return self.share * r, self.share * variance

    models.save(nr.Receiver(SLOT, "symbol", Idle(0.0), demapper=Scale()), tmp_path / "mine.pt")
    assert models.load(tmp_path / "mine.pt").canceller == Idle(0.0)


def test_the_loop_decodes_a_retransmission_with_its_version_and_the_soft_buffer():
    """Every block needs two transmissions. Only the first round's verdicts are noted."""
    link, verdicts = nr.Uplink(SLOT, mlg.RadarChannel(2, **PULSES), 1, None), []

    class Watching(nr.Receiver):
        def llr(self, y):
            verdicts.append([])
            return super().llr(y)

        def decode(self, soft):
            bits, ok = super().decode(soft)
            verdicts[-1].append(int(ok.sum()))
            return bits, ok

    result = nr.simulate(Watching(SLOT, "symbol", "template"), link, max_frames=1)
    assert [passed[0] for passed in verdicts] == [0, 20]
    assert result.throughput == 0.5


def test_a_retransmitted_block_is_rebuilt_with_its_own_version():
    slot, over_noise = nr.Slot(prbs=4, mcs=0), []  # at this rate, each version decodes alone

    class Listening(mlg.Canceller):
        def estimate(self, r, variance):
            spectra = torch.fft.fft(slot.carrier.windows(r))[0, 1:]
            over_noise.append(spectra[..., 5].var() / spectra[..., 60].var())  # a guard band
            return 0 * r, 0 * variance

    y = Frame(nr.Uplink(slot, mlg.AWGNChannel(25), 1, None), 0, 0).received(1)[None]
    y[..., : slot.samples] = 0  # one block fails, so there is a second round
    with SoftBuffer(slot, 20).receiving(rv=2):
        nr.Receiver(slot, "symbol", Listening()).llr(y)
    assert over_noise[0] > 100 > 2 > over_noise[1]


def test_harq_keeps_a_code_block_that_has_passed():
    """Each transmission delivers one of the two code blocks. The second ruins the other."""
    slot = nr.Slot(prbs=24, mcs=16)
    assert slot.code.code_blocks == 2
    link, half = nr.Uplink(slot, mlg.AWGNChannel(30), 1, None), slot.coded_bits // 2

    class HalfRuined(nr.Receiver):
        transmission = 0

        def llr(self, y):
            llr = super().llr(y)
            if self.transmission == 0:
                llr[..., :half] *= 0.1  # enough to decode, and little against the second
                llr[..., half:] *= torch.arange(half) % 2  # too little to decode
            else:
                llr[..., :half] *= -1
            self.transmission += 1
            return llr

    assert nr.simulate(HalfRuined(slot), link, 2, max_frames=1).throughput == 0.5


@pytest.mark.parametrize(
    "make",
    [
        lambda *link: mlg.CancellingDetector(*link, canceller="wiener"),
        lambda *link: mlg.CancellingDetector(*link, canceller="blanking"),
        lambda *link: mlg.WienerDetector(*link, window=32),
        mlg.ChirpDetector,
        mlg.MessagePassingDetector,
    ],
)
def test_a_detector_as_a_canceller_leaves_a_clean_signal_alone(make):
    y, _ = nr.Uplink(SLOT, mlg.AWGNChannel(20)).sample(1)
    detector = make(mlg.Constellation.qam(4), mlg.MiddletonChannel(20, 20, a=0.1))
    assert torch.equal(mlg.clean(y, detector), y)
    assert mlg.clean(Y, detector).abs().square().mean() < Y.abs().square().mean() / 2
