# Set A of the PhysioNet Challenge 2013: four leads, one minute each, with fetal beats.
_target_: fecgml.data.datasets.Challenge2013
