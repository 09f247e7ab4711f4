"""One baseline: from two detectors' scores to the sums of an interval."""
