"""From the typed config to constellations, channels, detectors and rows of results."""
