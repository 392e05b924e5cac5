# Five women in labour: four leads, five minutes each, with beats from a scalp electrode.
_target_: fecgml.data.datasets.ADFECGDB
