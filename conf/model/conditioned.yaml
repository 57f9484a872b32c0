_target_: mlg.models.ConditionedDetector
name: conditioned
width: 64
depth: 3
# The ranges trained over. Every SNR is in range.
inr_db: [-5, 30]
m: [0.5, 8]
