defaults:
  - _self_
  - experiment: compare
  - launcher: null
  - override hydra/help: mlg
  - override hydra/job_logging: none

seed: 0

hydra:
  job:
    name: mlg
  run:
    dir: outputs/${experiment}/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: multirun/${now:%Y-%m-%d_%H-%M-%S}
    subdir: ${mlg.job_name:${hydra.overrides.task}}
  callbacks:
    planner:
      _target_: mlg.experiments.running.sweep.Planner
  # run.json holds the config. Hydra's copy would be overwritten even by a run that is refused.
  output_subdir: null
  # Hydra's own messages, without every library's chatter.
  hydra_logging:
    root:
      level: WARNING
    loggers:
      hydra:
        level: INFO
