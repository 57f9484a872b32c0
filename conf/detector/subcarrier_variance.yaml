_target_: mlg.SubcarrierVarianceDetector
label: Subcarrier variance
