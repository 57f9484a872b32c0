_target_: mlg.models.MLPDetector
name: mlp
width: 128
depth: 3
frequencies: 8  # sine and cosine inputs for each axis
