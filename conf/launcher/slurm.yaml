# @package _global_
# Units are packed into the tasks of Slurm job arrays.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  launcher:
    gpus_per_node: -1  # as many as a job uses, which may be none
    cpus_per_task: null  # as many as the trainer's threads and workers need
    timeout_min: 240
    # A job that is pre-empted or runs out of time is requeued, and goes on from its last epoch.
    max_num_timeout: 20
