# @package _global_
# One Slurm array task a job. Add hydra.launcher.partition=… as your cluster needs.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  launcher:
    timeout_min: 120
    cpus_per_task: 2
    mem_gb: 4
    setup:
      - export OMP_NUM_THREADS=$SLURM_CPUS_PER_TASK
