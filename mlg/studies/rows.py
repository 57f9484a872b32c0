"""Rows of ``results.csv``: their leading columns, and how tables and figures name them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeVar

from mlg.channels.base import Channel
from mlg.channels.radar import usual_settings
from mlg.channels.settings import as_cell
from mlg.detectors.analytic import LABELS

Row = dict[str, Any]
T = TypeVar("T")

POINT = ("constellation", "order", "channel", "phase", "snr_db", "inr_db", "sir_db", "m")
SHAPES = {"qam": "QAM", "psk": "PSK", "pam": "PAM", "apsk": "APSK", "hexagonal": "hexagonal"}
DESIGNS = {"de": "DE design", "autoencoder": "Autoencoder design"}
BELIEF = "belief."
PARTS = "parts"  # in a row of a search for a target: the fields of the metric's ``Ratio``
# Axes that move another setting.
MOVED: dict[str | None, str] = {"sir_db": "inr_db", "ebn0_db": "snr_db", "pulse_inr_db": "inr_db"}
_DB_DECIMALS = 2  # in a title; a level that follows from another has many
_AXES = {
    "sir_db": "SIR (dB)",
    "inr_db": "INR (dB)",
    "snr_db": "SNR (dB)",
    "ebn0_db": "Eb/N0 (dB)",
    "pulse_inr_db": "Pulse INR (dB)",
    "pulse_error_db": "Pulse-to-pulse error (dB)",
    "adc_bits": "ADC bits",
    "duty": "Duty",
    "length": "Mean pulse length",
    "rotation_deg": "Rotation (degrees)",
    "subcarriers": "Subcarriers",
    "rice_k": "Rice factor K",
    "coherence": "Coherence (symbols)",
    "pilots": "Training samples",
    "order": "Order",
    "prbs": "PRBs",
    "mcs": "MCS",
    "antennas": "Antennas",
    "fading": "Fading",
    "doppler_hz": "Doppler shift (Hz)",
    "echo_us": "Mean delay of the echoes (µs)",
    "cfo_hz": "Carrier frequency offset (Hz)",
    "delay_us": "Delay (µs)",
    "offset_us": "Delay of the neighbour (µs)",
    "channel.mcs": "MCS of the neighbour",
    "echo_doppler_hz": "Doppler shift of the echoes (Hz)",
    "dmrs_symbols": "Pilot symbols",
    "spacing_khz": "Subcarrier spacing (kHz)",
}
_FORMS = {
    "snr_db": "SNR {} dB",
    "inr_db": "INR {} dB",
    "sir_db": "SIR {} dB",
    "ebn0_db": "Eb/N0 {} dB",
    "order": "M = {}",
    "subcarriers": "{} subcarriers",
    "width_us": "pulses of {} µs",
    "period_us": "every {} µs",
    "sweep_mhz": "sweep {} MHz",
    "offset_mhz": "offset {} MHz",
    "bandwidth_mhz": "band {} MHz",
    "rate_hz": "{} pulses/s",
    "rise_us": "edges of {} µs",
    "burst": "bursts of {}",
    "shape": "{}",
    "hop_mhz": "hops of {} MHz",
    "pulse_error_db": "pulse error {} dB",
    "pulse_inr_db": "pulse INR {} dB",
    "adc_bits": "{}-bit ADC",
    "rice_k": "fading with K = {}",
    "rotation_deg": "rotated by {}°",
    "prbs": "{} PRBs",
    "spacing_khz": "{} kHz",
    "mcs": "MCS {}",
    "mcs_table": "MCS table {}",
    "dmrs_symbols": "{} pilot symbols",
    "antennas": "{} antennas",
    "fading": "{}",
    "doppler_hz": "Doppler {} Hz",
    "echo_us": "echoes after {} µs",
    "echo_doppler_hz": "echo Doppler {} Hz",
    "first_prb": "from PRB {}",
    "carrier_prbs": "carrier of {} PRBs",
    "carrier_mhz": "at {} MHz",
    "cfo_hz": "CFO {} Hz",
    "delay_us": "delay {} µs",
    "offset_us": "{} µs late",
    "channel.mcs": "its MCS {}",
    "channel.mcs_table": "its MCS table {}",
    "versus": "versus {}",
    "code.k": "k = {}",
    "code.n": "n = {}",
    "code.scale": "LLR scale: {}",
}
_PHRASES = {
    ("ordered", True): "in order",
    ("antennas", 1): "1 antenna",
    ("prbs", 1): "1 PRB",
    ("dmrs_symbols", 1): "1 pilot symbol",
    ("fading", "none"): "no fading",
    ("mcs", "best"): "best MCS",
    ("echo_us", 0): "no echoes",
    ("echo_doppler_hz", 0): "still echoes",
    ("offset_us", 0): "synchronised",
    ("standard", True): "standard slot",
    ("standard", False): "non-standard slot",
    ("transmissions", 1): "no HARQ",
}
_CHANNELS = {
    "nakagami": "",
    "awgn": "AWGN",
    "middleton": "class A",
    "recorded": "recorded interference",
    **{f"cbrs_{x}n{k}": f"radar {x.upper()}N#{k}" for x in ("p0", "q3") for k in (1, 2, 3)},
}
# Rows from before 0.3 do not list their further settings.
_ONCE_UNLISTED = ("duty", "length", "a", "weights", "powers", "ordered")
# A channel's setting of one of these names gets the prefix "channel.".
_TAKEN = {
    *("constellation", "order", "channel", "detector", "method", "run", "experiment", "scenario"),
    *("seed", "pilots", "errors", "trials", "blocks", "parameters", "seconds", "samples"),
    *("sep", "ber", "mi", "gmi", "bler"),
}


def point_columns(constellation: str, order: int, channel: Channel) -> Row:
    """The columns of ``POINT``, None where the channel lacks one, and its other settings.

    The column ``settings`` names those, so that nothing rests on the order of the columns.
    """
    inr_db, own = getattr(channel, "inr_db", None), channel.result_columns()
    row = dict.fromkeys(POINT) | {
        "constellation": constellation,
        "order": order,
        "channel": own.pop(""),
        "snr_db": channel.snr_db,
        "inr_db": inr_db,
        "sir_db": None if inr_db is None else round(channel.snr_db - inr_db, 12),
    }
    # A setting that is unset while its column has a value, as a pulse's INR may be, is derived.
    given = [
        k for k, x in channel.settings.items() if k in own and (x is not None or own[k] is None)
    ]
    further = " ".join(column_of(key) for key in given if column_of(key) not in POINT)
    row |= {column_of(name): as_cell(value) for name, value in own.items()}
    return row | ({"settings": further} if further else {})


def as_shown(row: Row) -> Row:
    """In tables and figures, the uplink's receiver takes the place of a detector."""
    if row.get("receiver") is None:
        return row
    blank = {"constellation": None, "order": None, "method": "monte_carlo"}
    return blank | row | {"detector": row["receiver"]}


def with_baseline(rows: list[Row], labels: Mapping[str, str]) -> list[Row]:
    """One run's rows as they are shown. Their differences are from the first, which they name."""
    shown = list(map(as_shown, rows))
    return [versus(row, entry_label(shown[0], shown, labels)) for row in shown]


def entry_label(row: Row, rows: list[Row], labels: Mapping[str, str]) -> str:
    """Its constellation's label if the ``rows`` have several, and its detector's likewise."""
    if len(grouped(rows, ["constellation"])) == 1:
        return detector_label(row, labels)
    shape = str({**SHAPES, **labels}.get(row["constellation"], row["constellation"]))
    has_several = len(grouped(rows, ["detector", "receiver"])) > 1
    return f"{shape}, {detector_label(row, labels)}" if has_several else shape


def versus(row: Row, baseline: str) -> Row:
    """With its baseline as a setting, which titles then give, and which keeps curves apart."""
    return row | {"versus": baseline, "settings": " ".join([*further_settings(row), "versus"])}


def column_of(setting: str) -> str:
    return f"channel.{setting}" if setting in _TAKEN else setting


def further_settings(row: Row) -> list[str]:
    """The columns of a channel's own settings, of the assumed model, and of Eb/N0."""
    listed = row["settings"].split() if row.get("settings") else _ONCE_UNLISTED
    others = sorted(key for key in row if key.startswith(BELIEF) or key == "ebn0_db")
    return [key for key in dict.fromkeys([*listed, *others]) if key in row]


def grouped(rows: list[Row], by: Sequence[str]) -> list[list[Row]]:
    return grouped_by(rows, lambda row: tuple(row.get(key) for key in by))


def grouped_by(rows: Sequence[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    groups: dict[Hashable, list[T]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return list(groups.values())


def text(value: Any) -> str:
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def axis_label(column: str) -> str:
    name = column.removeprefix(BELIEF)
    return ("Assumed " if name != column else "") + _AXES.get(name, name)


def phrase(column: str, value: Any) -> str:
    """A setting as titles and legends give it."""
    if column.startswith(("plus.", "first.")):  # of one source in a sum
        source, _, key = column.partition(".")
        return f"{source} {phrase(key, value)}"
    name = column.removeprefix(BELIEF)
    if value in ("True", "False"):  # as a CSV file gives it
        value = value == "True"
    if name.endswith("_db") and isinstance(value, float):
        value = round(value, _DB_DECIMALS)
    shown = f"{value:g}" if isinstance(value, float) else value
    if name.endswith(("_us", "_mhz", "_hz", "burst")) and isinstance(value, str):  # a range
        shown = value.strip("[]").replace(".0,", ",").removesuffix(".0").replace(", ", " to ")
    if (column, value) in _PHRASES:
        return _PHRASES[column, value]
    form = "{} phase" if name == "phase" and isinstance(value, str) else _FORMS.get(name)
    return ("assumed " if name != column else "") + (
        form.format(shown) if form else f"{name} = {shown}"
    )


def title(row: Row, axis: str | None = None) -> str:
    """Everything in a row that stays fixed along ``axis``.

    What is None is left out, and so is what follows from a radar's name or from its pulse INR.
    """
    order, shape = row["order"], SHAPES.get(row["constellation"])
    parts = [order and phrase("order", order), shape or row["constellation"]]
    if order and shape:
        parts = [f"{order}-{shape}"]
    further = further_settings(row)
    usual = usual_settings(row["channel"])
    left_out = {axis, MOVED.get(axis)} | {k for k, x in usual.items() if row.get(k) == as_cell(x)}
    if "pulse_inr_db" in further and row["pulse_inr_db"] is not None and axis != "inr_db":
        left_out.add("inr_db")

    def fixed(*columns: str) -> list[str]:
        return [phrase(k, row[k]) for k in columns if k not in left_out and row[k] is not None]

    parts += fixed("snr_db", "inr_db", "m")
    parts.append(_CHANNELS.get(row["channel"], (row["channel"] or "").replace("_", " ")))
    parts += fixed("phase") if row["phase"] != "nakagami" else []
    return ", ".join(filter(None, parts + fixed(*further)))


def detector_label(row: Row, labels: Mapping[str, str] | None = None) -> str:
    """By ``labels``, or else the usual one. ML is exact only while it assumes the true channel."""
    name = str(row["detector"] or SHAPES.get(row["constellation"], row["constellation"]))
    if (label := (labels or {}).get(name)) not in (None, LABELS.get(name)):
        return str(label)
    if name == "ml" and row.get("fitted_family") is not None:
        return "Fitted ML"
    # Before 0.4, the link decided the family.
    if name == "ml" and row.get("subcarriers") and row.get("fitted_mixture_inr_db") is not None:
        return "Subcarrier ML"
    if name == "ml" and row.get("fitted_m") is not None:
        return "Nakagami ML"
    if name == "ml" and any(k.startswith(BELIEF) and v is not None for k, v in row.items()):
        return "ML"
    return LABELS.get(name, name)
