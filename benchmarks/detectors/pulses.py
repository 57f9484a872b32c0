"""Pulses: the cost of an SEP, the fit's accuracy, and the sequence model beside the optimum."""

import itertools
import math

import mlg
from benchmarks.helpers.measuring import seconds, table, verdict
from mlg import models
from mlg.fitting import families
from mlg.fitting.pulses import fit_pulses

QAM = mlg.Constellation.qam(16)


def sep_seconds(channel: mlg.Channel) -> float:
    return seconds(lambda: mlg.sep(mlg.MLDetector(QAM, channel), channel))


def fitting() -> list[list[str]]:
    errors = []
    for (duty, length), m, pulse_db in itertools.product(
        ((0.3, 20), (0.02, 10)), (0.5, 5), (15, 30)
    ):
        steady = mlg.NakagamiChannel(0, pulse_db, m)
        truth = steady.replace(inr_db=pulse_db + 10 * math.log10(duty)).pulsed(duty, length)
        found = fit_pulses(truth.draw_disturbance(10**6, 0), None).channel.settings
        errors.append([100 * abs(found[k] / truth.settings[k] - 1) for k in ("duty", "length")])
    truths = [mlg.NakagamiChannel(0, inr_db, m) for inr_db in (10, 25) for m in (0.5, 1, 3)]
    best = [families.ranked(each.draw_disturbance(10**6, 0), None)[0].family for each in truths]
    return [
        verdict("Fit: worst error of the duty (%)", max(duty for duty, _ in errors), "≤", 10),
        verdict("Fit: worst error of the length (%)", max(length for _, length in errors), "≤", 10),
        verdict("Fit: steady channels, of 6, ranked Nakagami", best.count("nakagami"), "≥", 6),
    ]


def main() -> None:
    cases = [(10, 2, 0.1), (15, 5, 0.3), (17, 1, 0.05), (10, 100, 0.01), (5, 0.5, 0.001)]
    steady = [(mlg.NakagamiChannel(20, inr_db, m), duty) for inr_db, m, duty in cases]
    ratio = max(sep_seconds(each.pulsed(duty)) / sep_seconds(each) for each, duty in steady)
    rows = [verdict("One SEP with pulses / without, at worst", ratio, "≤", 5), *fitting()]
    bursts = mlg.NakagamiChannel(20, 15, 5).pulsed(0.3, 20)
    trained = models.train(models.SequenceDetector(QAM, bursts))
    field = [mlg.MLDetector(QAM, bursts), mlg.ForwardBackwardDetector(QAM, bursts), trained]
    rates = [mlg.simulate_gmi(each, bursts, trials=2**21).gmi for each in field]
    for each, rate in zip(field, rates, strict=True):
        sep = mlg.simulate(each, bursts, target_errors=None, max_trials=2**21).sep
        rows.append([f"{type(each).__name__}: SEP, GMI", f"{sep:.4f}, {rate:.3f}", "", ""])
    rows.append(verdict("Sequence model: bits below the optimum", rates[1] - rates[2], "≤", 0.05))
    table(["Quantity", "Measured", "Target", ""], rows)


if __name__ == "__main__":
    main()
