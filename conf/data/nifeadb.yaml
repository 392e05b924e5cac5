# Fetal arrhythmias: a chest lead and four or five abdominal ones, without beats.
_target_: fecgml.data.datasets.NIFEADB
