"""The link from a user's bits to the samples at a base station's antennas."""

import inspect
import math
import warnings
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from mlg import validation
from mlg.arrays import Array, Integers, packed
from mlg.channels import replay
from mlg.channels.analytic import AWGNChannel
from mlg.channels.base import Channel
from mlg.channels.radar import PULSE_DB_RANGE, RadarChannel
from mlg.channels.stages import source_of, split_at_receiver
from mlg.channels.streams import Stream
from mlg.channels.summed import sources_of
from mlg.identity import overrides
from mlg.kernels.link import add_noise
from mlg.nr import multipath
from mlg.nr.neighbour import NeighbourChannel, split_off_neighbours
from mlg.nr.slot import Slot
from mlg.validation import InputError

MOST_ANTENNAS = 8
VERSIONS = (0, 2, 3, 1)  # the redundancy versions that HARQ sends in turn
RATE_SETTING = "bandwidth_mhz"  # by which a source takes its sample rate
# In subcarrier spacings and in OFDM symbols. The pilots cannot show much more without ambiguity.
_MOST_CFO, _MOST_DELAY = 1 / 3, 1 / 5
_MOST_ECHO_US = 20
_HEADROOM_DB_PER_BIT = 3  # half of the converter's range
_LATER = ("echo_doppler_hz", "cfo_hz", "delay_us")  # settings that version 0.4 did not have
_MOST_SAMPLES = 2**31  # of one call of ``sample``, which is 16 GB
# Each has a random stream of its own.
_BITS, _FADING, _NOISE, _INTERFERENCE, _ECHOES, _NEIGHBOUR_BITS, _NEIGHBOUR_FADING = range(7)


@dataclass(frozen=True)
class Uplink:
    """A slot's samples pass through multipath fading, and noise and interference are added.

    Args:
        channel: gives the SNR and the interference. ``snr_db`` is the SNR of one resource element
            at one antenna, and the noise has a power of 1 in each sample. The interference is
            sampled at the slot's rate, which replaces a radar's ``bandwidth_mhz``. A
            ``NeighbourChannel`` has its own fading, and all other sources share the echoes.
        antennas: at the base station, from 1 to 8. They fade independently.
        fading: ``"TDLA30"``, ``"TDLB100"``, ``"TDLC300"``, or None for a gain of 1.
        doppler_hz: the fading's greatest Doppler shift.
        echo_us: the mean delay of the eight echoes by which the interference reaches each
            antenna. With 0 there are no echoes, and the antennas differ only in phase.
        adc_bits: with a number from 1 to 24, a converter clips and quantises I and Q.
        adc_headroom_db: by how much its full scale exceeds the RMS of I or Q on one subcarrier,
            for signal plus noise. The samples are weaker than that, since the signal fills only a
            part of the band. None takes 3 dB for each bit. The gain does not follow interference.
        echo_doppler_hz: the greatest Doppler shift of the interference's echoes. Each of them then
            fades, and runs on through the retransmissions. With 0, the echoes stay still for a
            frame, and are new in the next.
        cfo_hz: the wanted user's carrier frequency offset, up to a third of the subcarrier spacing.
        delay_us: how late that user's frames arrive, up to a fifth of an OFDM symbol, and early if
            it is negative. The receiver is told neither.

    Examples:
        >>> import mlg
        >>> link = Uplink(Slot(), mlg.RadarChannel(snr_db=15, inr_db=20), antennas=2)
        >>> y, bits = link.sample(rows=1, seed=0)
        >>> list(y.shape), list(bits.shape)
        ([1, 2, 153600], [1, 20, 8968])
    """

    slot: Slot
    channel: Channel
    antennas: int = 2
    fading: str | None = "TDLC300"
    doppler_hz: float = 100
    echo_us: float = 0.3
    adc_bits: int | None = None
    adc_headroom_db: float | None = None
    echo_doppler_hz: float = 0
    cfo_hz: float = 0
    delay_us: float = 0

    def __post_init__(self) -> None:
        if not isinstance(self.slot, Slot) or not isinstance(self.channel, Channel):
            raise InputError("Uplink takes an mlg.nr.Slot, and then an mlg.Channel")
        vars(self).update(
            channel=_as_source(self.channel, self.slot),
            antennas=validation.integer("antennas", self.antennas, 1, MOST_ANTENNAS),
            fading=multipath.checked_profile(self.fading),
            doppler_hz=multipath.checked_doppler("doppler_hz", self.doppler_hz),
            echo_us=validation.real("echo_us", self.echo_us, 0, _MOST_ECHO_US),
            echo_doppler_hz=multipath.checked_doppler("echo_doppler_hz", self.echo_doppler_hz),
        )
        most_hz = round(_MOST_CFO * 1e3 * self.slot.spacing_khz)
        most_us = round(_MOST_DELAY * 1e3 / self.slot.spacing_khz, 1)
        vars(self).update(
            cfo_hz=validation.real("cfo_hz", self.cfo_hz, -most_hz, most_hz),
            delay_us=validation.real("delay_us", self.delay_us, -most_us, most_us),
        )
        if self.adc_bits is not None:
            vars(self).update(adc_bits=validation.integer("adc_bits", self.adc_bits, 1, 24))
        if self.adc_headroom_db is not None:
            validation.real("adc_headroom_db", self.adc_headroom_db, -20, 140)
            if self.adc_bits is None:
                raise InputError("adc_headroom_db needs a converter; set adc_bits too")
        split_off_neighbours(self.channel)  # refuses a neighbour with a stage

    def __repr__(self) -> str:
        """Checkpoints know their links by this text, so a later setting shows only if set."""
        names = [x.name for x in fields(self) if x.name not in _LATER or getattr(self, x.name)]
        settings = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
        return f"{type(self).__qualname__}({settings})"

    def sample(self, rows: int, seed: int = 0) -> tuple[Tensor, Tensor]:
        """Independent 10 ms frames of first transmissions, and the bits that they carry.

        The samples are complex64 ``[rows, antennas, time]``, and the bits are int8
        ``[rows, slots, block_size]``. A row depends only on the seed and on its index.
        """
        carrier, seed = self.slot.carrier, validation.seed(seed)
        shape = self.antennas, carrier.length(carrier.slots_per_frame)
        rows = validation.integer("rows", rows, 1, _MOST_SAMPLES // math.prod(shape))
        y = torch.empty(rows, *shape, dtype=torch.complex64)
        bits = torch.empty(rows, carrier.slots_per_frame, self.slot.block_size, dtype=torch.int8)
        for row in range(rows):
            frame = Frame(self, seed, row)
            y[row], bits[row] = frame.received(), torch.from_numpy(frame.bits)
        return y, bits


@dataclass(frozen=True)
class Frame:
    """The transport blocks of one frame, and their retransmissions in the frames that follow.

    The fading runs on through those frames, and so do echoes that fade. The interference is new in
    each frame, and so are echoes that stay still.
    """

    link: Uplink
    seed: int
    row: int

    @cached_property
    def bits(self) -> Array:
        """uint8 ``[slots, block_size]``."""
        return _random_blocks(self.link.slot, self._stream(_BITS))

    @property
    def scheduled(self) -> Integers:
        """The slots that carry a block."""
        return np.arange(self.link.slot.carrier.slots_per_frame)

    def received(self, retransmission: int = 0) -> Tensor:
        """``[antennas, time]``."""
        return self.with_interference(retransmission)[0]

    def with_interference(self, retransmission: int = 0) -> tuple[Tensor, Tensor | None]:
        """The samples, and the interference in them before the converter, if there is any."""
        signal = self._signal(retransmission).expand(self.link.antennas, -1)
        y = _with_noise(signal, self.link.channel.gain, self._stream(_NOISE, retransmission))
        neighbours, others = split_off_neighbours(self.link.channel)
        interference = self._interference(others, retransmission, y.shape[-1])
        for number, neighbour in enumerate(neighbours):
            arriving = self._neighbour(neighbour, number, retransmission)
            arriving *= math.sqrt(neighbour.interference_power)
            interference = arriving if interference is None else arriving.add_(interference)
        if interference is not None:
            y += interference
        bits = self.link.adc_bits
        return y if bits is None else _converted(y, self.link, bits), interference

    def gains(self, retransmission: int = 0) -> Tensor:
        """The true gain of each resource element, ``[antennas, slots, 14, subcarriers]``.

        It is the mean over the DFT's samples, on the scale of the samples, and with both offsets.
        """
        link, carrier = self.link, self.link.slot.carrier
        rate_hz, symbol_s = 1e6 * carrier.sample_rate_mhz, 1e-3 / carrier.spacing_khz
        middles = (
            carrier.starts(carrier.slots_per_frame) - carrier.advance + (carrier.fft_size - 1) / 2
        )
        times_s, frequencies_hz = middles / rate_hz, carrier.frequencies_hz
        in_time = link.channel.gain * np.exp(2j * np.pi * link.cfo_hz * times_s)
        along = np.exp(-2j * np.pi * frequencies_hz * link.delay_us / 1e6)
        h = torch.outer(*(torch.from_numpy(x).to(torch.complex64) for x in (in_time, along)))
        if link.fading is None:
            h = (h * np.sinc(link.cfo_hz * symbol_s)).repeat(link.antennas, 1, 1)
        else:
            fading = self._fading(link.fading, link.doppler_hz, self._stream(_FADING))
            later_s = times_s + retransmission * multipath.FRAME_S
            h = h * fading.response(later_s, frequencies_hz + link.cfo_hz, symbol_s, link.cfo_hz)
        return torch.unflatten(h, 1, (carrier.slots_per_frame, -1))

    def _signal(self, retransmission: int) -> Tensor:
        link = self.link
        x = _sent(link.slot, self.bits, VERSIONS[retransmission])
        rate_mhz = link.slot.sample_rate_mhz
        x = multipath.shifted(
            multipath.delayed(x, link.delay_us * rate_mhz), link.cfo_hz / rate_mhz / 1e6
        )
        if link.fading is None:
            return x
        fading = self._fading(link.fading, link.doppler_hz, self._stream(_FADING))
        return fading.apply(x, rate_mhz, retransmission)

    def _neighbour(self, neighbour: NeighbourChannel, number: int, retransmission: int) -> Tensor:
        """It sends new blocks in each frame, while its fading runs on."""
        link = self.link
        slot = neighbour.slot_beside(link.slot, number)
        bits = _random_blocks(slot, self._stream(_NEIGHBOUR_BITS, retransmission, number))
        x = multipath.delayed(_sent(slot, bits, 0), neighbour.offset_us * slot.sample_rate_mhz)
        rng = self._stream(_NEIGHBOUR_FADING, 0, number)
        if (profile := multipath.checked_profile(neighbour.fading or link.fading)) is None:
            return multipath.at_random_phases(x, link.antennas, rng)
        doppler_hz = link.doppler_hz if neighbour.doppler_hz is None else neighbour.doppler_hz
        return self._fading(profile, doppler_hz, rng).apply(x, slot.sample_rate_mhz, retransmission)

    def _fading(self, profile: str, doppler_hz: float, rng: Stream) -> multipath.Fading:
        return multipath.Fading.drawn(profile, doppler_hz, self.link.antennas, len(VERSIONS), rng)

    def _interference(self, channel: Channel, retransmission: int, length: int) -> Tensor | None:
        if type(channel) is AWGNChannel:
            return None
        link = self.link
        echo_samples = link.echo_us * link.slot.sample_rate_mhz
        rng = self._stream(_INTERFERENCE, retransmission)
        # First transmissions cover a radar's ranges evenly. If retransmissions did so too, each
        # frame of a seed would have the same shift between its pulses and those that follow.
        rng.row = None if retransmission else self.row
        drawn = channel.draw_interference(rng, length + 2 * multipath.echo_margin(echo_samples))
        if not drawn.any():
            return None
        source = torch.from_numpy(drawn.astype(np.complex64))
        if not link.echo_doppler_hz:
            rng = self._stream(_ECHOES, retransmission)
            return multipath.through_echoes(source, link.antennas, echo_samples, rng)
        echoes = multipath.FadingEchoes.drawn(
            echo_samples, link.echo_doppler_hz, link.antennas, len(VERSIONS), self._stream(_ECHOES)
        )
        return echoes.apply(source, link.slot.sample_rate_mhz, retransmission)

    def _stream(self, purpose: int, retransmission: int = 0, *neighbour: int) -> Stream:
        seeds = np.random.SeedSequence(self.seed, spawn_key=(purpose, retransmission, *neighbour))
        return Stream(int(seeds.generate_state(1, np.uint64)[0]), self.row)


def require_plain_samples(link: Uplink) -> None:
    """Simulation and training make frames one by one, with retransmissions. ``sample`` cannot."""
    if overrides(link, Uplink, "sample"):
        raise InputError(
            f"{type(link).__name__}.sample would be ignored here; put your change into the link's "
            "channel, or into the receiver's llr"
        )


def at_slot_rate(channel: Channel, slot: Slot) -> Channel:
    """A copy. A source that has no sample rate gives one sample for each of the slot's."""
    has_rate = RATE_SETTING in channel.settings
    return channel.replace(**{RATE_SETTING: slot.sample_rate_mhz} if has_rate else {})


def _random_blocks(slot: Slot, rng: np.random.Generator) -> Array:
    shape = slot.carrier.slots_per_frame, slot.block_size // 8
    return np.unpackbits(rng.integers(256, size=shape, dtype=np.uint8), axis=1)


def _sent(slot: Slot, blocks: Array, rv: int) -> Tensor:
    """A frame's samples."""
    return slot.carrier.modulate(slot.grid(blocks, np.arange(len(blocks)), rv))


def _converted(y: Tensor, link: Uplink, bits: int) -> Tensor:
    headroom_db = link.adc_headroom_db
    if headroom_db is None:
        headroom_db = _HEADROOM_DB_PER_BIT * bits
    full_scale = math.sqrt((link.channel.gain**2 + 1) / 2) * 10 ** (headroom_db / 20)
    step, half = 2 * full_scale / 2**bits, 2 ** (bits - 1)
    levels = (torch.view_as_real(y) / step).floor_().clamp_(-half, half - 1)
    return torch.view_as_complex(levels.add_(0.5).mul_(step))


def _with_noise(signal: Tensor, gain: float, rng: np.random.Generator) -> Tensor:
    """``gain``·``signal`` + CN(0, 1)."""
    radii, angles = rng.bit_generator.random_raw(signal.numel()).view(np.uint32).reshape(2, -1)
    parts = packed(signal, torch.complex64).view(np.float32)
    out = np.empty_like(parts)
    add_noise(radii, angles, np.float32(gain), parts.ravel(), out.ravel())
    return torch.from_numpy(out.view(np.complex64))


def _as_source(channel: Channel, slot: Slot) -> Channel:
    """A copy that gives I alone, in order, at the slot's sample rate."""
    name, rate = type(source_of(channel)).__name__, slot.sample_rate_mhz
    if stages := split_at_receiver(channel)[1]:
        raise InputError(
            f"the uplink has its own OFDM and fading; drop the channel's {stages[0].keys[0]}, "
            f"which .{stages[0].name}() sets"
        )
    if overrides(source_of(channel), Channel, "forward"):
        raise InputError(f"to serve the uplink, {name} must write interference, not forward")
    if channel.holds_noise:
        raise InputError("each antenna of the uplink needs noise of its own; set add_noise to true")
    if (given := channel.settings.get(RATE_SETTING, rate)) != rate:
        signatures = (inspect.signature(type(each)).parameters for each in sources_of(channel))
        if any(RATE_SETTING in own and own[RATE_SETTING].default != given for own in signatures):
            message = f"the slot's sample rate of {rate:g} MHz replaces {RATE_SETTING}={given}"
            warnings.warn(message, stacklevel=4)
    frame = slot.carrier.length(slot.carrier.slots_per_frame)
    source = replay.for_rows_of(frame, at_slot_rate(channel, slot))
    for radar in (each for each in sources_of(source) if isinstance(each, RadarChannel)):
        if radar.pulse_inr_db > PULSE_DB_RANGE[1] + 1e-6:
            raise InputError(
                f"the pulses are {radar.pulse_inr_db:.1f} dB above the noise, and the limit is "
                f"{PULSE_DB_RANGE[1]:g}; lower inr_db"
            )
    return source
