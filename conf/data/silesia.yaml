# Ten women in pregnancy and twelve in labour: four leads, with fetal beats.
_target_: fecgml.data.datasets.Silesia
