# Keeps the weighted sums of the leads that hold little of her.
_target_: fecgml.pipeline.cancellation.WeightedSumCanceller
