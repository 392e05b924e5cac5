# Your own heart-rate traces, with a table of patients and outcomes: data.path=DIR.
_target_: fecgml.data.datasets.Traces
