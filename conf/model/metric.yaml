_target_: mlg.models.MetricDetector
name: metric
width: 48
depth: 3
