# @package _global_
# A running Ray cluster. Every node needs mlg, and the sweep folder at the same absolute path.
defaults:
  - override /hydra/launcher: ray

hydra:
  launcher:
    ray:
      init:
        address: auto
        object_store_memory: null  # Hydra's default is refused by an existing cluster
      remote:
        num_cpus: 1
