"""When a stream may follow the hearts that it knows, in place of a whole run of its pipeline."""

import math

import torch
from torch import Tensor

from fecgml import limits
from fecgml.extractors.pipelined import PipelineExtractor
from fecgml.extractors.stream_history import History
from fecgml.pipeline.detection.first_pass import FirstPass
from fecgml.pipeline.preprocessing.preprocessor import preprocessed
from fecgml.pipeline.quality.status import OK_CONFIDENCE
from fecgml.pipeline.tracking.following import followed, is_steady
from fecgml.pipeline.windows import SEAM_S

Rows = tuple[list[int], list[int]]  # the abdominal and the chest leads that are in use
N_VOUCHING = 6  # the latest fetal beats, which must be steady and sure
SPAN_S = 12.0  # that the filters are fitted to


class Follower:
    """Only `hybrid`'s own stages are followed. Any other method would be credited with the filters' beats."""

    def __init__(self, extractor: PipelineExtractor | None, refresh_s: float) -> None:
        pipeline = None if extractor is None else extractor.pipeline
        is_hybrid = pipeline is not None and isinstance(pipeline.encoder, FirstPass) and pipeline.referee is None
        self.refresh_s = refresh_s if pipeline and is_hybrid and pipeline.detector.self_training else 0.0
        self.due_s, self.rows = -math.inf, (list[int](), list[int]())

    def restart(self, until_s: float, rows: Rows, is_plain: bool) -> None:
        """After a whole run, which `is_plain` if it named both hearts, and found no machine and no doubt."""
        self.due_s, self.rows = until_s + self.refresh_s if is_plain else -math.inf, rows

    def advance(
        self, history: History, window: Tensor, fs: float, rows: Rows, start_s: float, until_s: float
    ) -> Tensor | None:
        """The new beats [2, beat], which are added to the `history`. None if the whole pipeline must run.

        Their confidence is the lowest of the beats that vouch for them.
        """
        if until_s > self.due_s - 0.01 or rows != self.rows:
            return None
        skipped = max(0, window.shape[-1] - round(SPAN_S * fs))
        window, start_s = window[:, skipped:], start_s + skipped / fs
        times, confidence = history.fetal[:, history.fetal[0] > start_s]
        fetal, maternal = times[confidence >= limits.TRUSTED_CONFIDENCE], history.maternal[history.maternal > start_s]
        if min(len(fetal), len(maternal)) < N_VOUCHING or not is_steady(times[-N_VOUCHING:]):
            return None
        if (least := confidence[-N_VOUCHING:].min()) < OK_CONFIDENCE:
            return None
        with torch.inference_mode():
            if (leads := preprocessed(window[rows[0]], fs, window[rows[1]])) is None:
                return None
            scale = float(leads.time_scale)
            known = [((each - start_s) / scale).to(window.device) for each in (maternal, fetal)]
            if (later := followed(leads, *known)) is None:
                return None
        hers, own = (each.cpu() * scale + start_s for each in later)
        if own[0] < history.until_s - SEAM_S:  # the last run passed over it, and it would now come late
            return None
        new = torch.stack([own, least.expand_as(own)])[:, own <= until_s]
        history.add_beats(new, hers, until_s)
        return new
