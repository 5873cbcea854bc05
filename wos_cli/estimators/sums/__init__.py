"""The sums that carry each walk to the targets in its first sphere."""
