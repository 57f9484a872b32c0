# @package _global_
# One machine. joblib gives each worker its share of the cores, and mlg's kernels follow.
defaults:
  - override /hydra/launcher: joblib
