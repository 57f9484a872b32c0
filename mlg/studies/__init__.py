"""Studies: detectors and constellations scored along a sweep, as rows of results."""
