"""Find first centers among many outliers, where farthest-first would spend them on outliers."""
