# ML-G with only the leading term of its series, which is exact for a uniform phase.
_target_: mlg.MLGDetector
label: ML-G, K = 0
terms: 0
