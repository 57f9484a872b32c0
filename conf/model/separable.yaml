# The detector "pretrained" is this model, trained with these defaults.
_target_: mlg.models.SeparableDetector
name: separable
width: 32
depth: 3
# The ranges trained over. Every SNR is in range.
inr_db: [-40, 60]
m: [0.5, 8]
