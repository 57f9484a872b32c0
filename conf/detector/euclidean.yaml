_target_: mlg.EuclideanDetector
label: Euclidean
