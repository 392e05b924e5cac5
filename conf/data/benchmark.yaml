# Set A and ADFECGDB together: every real recording with fetal beats.
_target_: fecgml.data.datasets.Combined
parts: [challenge2013, adfecgdb]
