_target_: mlg.models.UnfoldedDetector
width: 24
depth: 5  # each round sees 2^depth − 1 samples to each side, beyond its spectra and chirps
rounds: 3
