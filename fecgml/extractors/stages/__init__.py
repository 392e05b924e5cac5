"""The stages that extractors share: condition → maternal beats → cancel → evidence → track → choose."""
