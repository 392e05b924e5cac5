"""The one path from raw µV to `Leads`, for training, extraction and export."""

from fecgml.pipeline.preprocessing.preprocessor import (
    DETECTION_BAND_HZ,
    WAVEFORM_BAND_HZ,
    WORKING_FS,
    Preprocessor,
    preprocessed,
)

__all__ = ["DETECTION_BAND_HZ", "WAVEFORM_BAND_HZ", "WORKING_FS", "Preprocessor", "preprocessed"]
