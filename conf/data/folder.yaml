# Your own recordings: data.path=DIR.
_target_: fecgml.data.datasets.Folder
