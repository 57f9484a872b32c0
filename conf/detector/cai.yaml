_target_: mlg.CAIDetector
label: CAI
