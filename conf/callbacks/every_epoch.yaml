# Keep Lightning's checkpoint of every epoch, in the unit's folder.
every_epoch:
  _target_: lightning.pytorch.callbacks.ModelCheckpoint
  save_top_k: -1
