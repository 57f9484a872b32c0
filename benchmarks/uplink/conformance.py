"""The twelve tests of TS 38.104, for the receiver `pilots`."""

from benchmarks.helpers.publishing import publish, ran, span


def main() -> None:
    body = [
        [
            f"{row['fading']}, {row['doppler_hz']:g} Hz",
            *(f"{row[key]:g}" for key in ("mcs", "prbs", "antennas")),
            span(row, "required_db"),
            f"{row['standard_db']:.1f}".replace("-", "−"),
        ]
        for row in ran("conformance", "experiment=conformance")
    ]
    header = ["Fading, Doppler shift", "MCS", "PRBs", "Antennas", "SNR needed (dB)", "Limit (dB)"]
    publish("conformance", header, body)


if __name__ == "__main__":
    main()
