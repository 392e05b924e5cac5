# matched_filter after a weighted sum of the leads, as in Kotas and Pawłowski.
defaults:
  - matched_filter
cancellation: weighted_sum
