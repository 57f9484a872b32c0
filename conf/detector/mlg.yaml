_target_: mlg.MLGDetector
label: ML-G
terms: null  # the harmonics in the series; null takes 3, which is within 1e-10 of the whole series
