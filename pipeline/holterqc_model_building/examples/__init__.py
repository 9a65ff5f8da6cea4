"""Make examples with known truth, cut from real records or stitched together, and add known noise."""
