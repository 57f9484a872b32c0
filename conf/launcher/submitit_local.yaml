# @package _global_
# submitit without Slurm, to try a sweep out. It starts every job at once.
defaults:
  - override /hydra/launcher: submitit_local

hydra:
  launcher:
    timeout_min: 120
