"""What each plot shows of an analysis."""
