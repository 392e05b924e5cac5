"""Scenes with a known truth, for training, calibration and the stress tests.

`rhythms`, `shapes`, `machines` and `faults` each hold a family of one part of a scene. `mixer` draws batches of short
scenes from them for training, and `cases` draws whole recordings.
"""
