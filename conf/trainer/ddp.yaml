# Data-parallel on one node: two GPUs, or two processes where there is none.
accelerator: auto
strategy: ddp
devices: 2
