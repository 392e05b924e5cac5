# One GPU, with processes that make its batches.
accelerator: gpu
workers: 7
