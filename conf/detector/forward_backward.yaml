_target_: mlg.ForwardBackwardDetector
label: Forward–backward
