_target_: mlg.MLGDetector
label: ML-G
terms: null  # harmonics in the series; null is 3, within 1e-10 of them all
