"""Analytic against learned detectors, on the symbol link's nine scenarios."""

from benchmarks.helpers.publishing import publish, publish_image, ran
from mlg.studies.rows import grouped


def main() -> None:
    rows = ran("leaderboard", "experiment=benchmark", "seeds=1", "pilots=[100,1000,10000]")
    scenarios = {own[0]["scenario"]: own for own in grouped(rows, ["scenario"])}
    best = {name: max(own, key=lambda row: row["gmi"]) for name, own in scenarios.items()}
    body = []
    for own in sorted(grouped(rows, ["detector"]), key=lambda own: own[0]["parameters"] > 0):
        cells = {row["scenario"]: f"{row['gmi']:.2f}" for row in own}
        for name, cell in cells.items():
            cells[name] = f"**{cell}**" if cell == f"{best[name]['gmi']:.2f}" else cell
        body.append([f"`{own[0]['detector']}`", *(cells.get(name, "") for name in scenarios)])
    for label, groups in (("the best", [[x] for x in best.values()]), ("any", scenarios.values())):
        margins = (
            max(max(row["gmi_high"] - row["gmi"], row["gmi"] - row["gmi_low"]) for row in own)
            for own in groups
        )
        # A margin that rounded to 0.000 would read as exact.
        body.append([f"Uncertainty of {label}", *(f"±{max(x, 0.001):.3f}" for x in margins)])
    publish("leaderboard", ["Detector", *(f"`{name}`" for name in scenarios)], body)
    for name in ("rate_against_cost", "pilots", "robustness"):
        publish_image("leaderboard", f"{name}.png")


if __name__ == "__main__":
    main()
