_target_: mlg.MLGDetector
label: ML-G
