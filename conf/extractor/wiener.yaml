# Low-rank cancellation, then a self-trained Wiener filter over all leads.
_target_: fecgml.extractors.Wiener
