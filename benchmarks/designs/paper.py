"""The paper's figures, as the manual shows them."""

from benchmarks.helpers.publishing import publish_image, run_once

if __name__ == "__main__":
    run_once("paper", "experiment=paper")
    for name in ("regions", "curves", "designs"):
        publish_image("paper", f"{name}.png")
