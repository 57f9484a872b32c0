_target_: mlg.MLDetector
label: Exact ML
