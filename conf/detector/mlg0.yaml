# The leading term alone, which is exact for a uniform phase.
_target_: mlg.MLGDetector
label: ML-G, K = 0
terms: 0
