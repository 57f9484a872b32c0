# @package _global_
# A Ray instance of its own on this machine.
defaults:
  - override /hydra/launcher: ray

hydra:
  launcher:
    ray:
      init:
        include_dashboard: false
      remote:
        num_cpus: 1  # for each job; Ray limits its threads to match
