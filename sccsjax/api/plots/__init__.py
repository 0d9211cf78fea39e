"""What each plot shows of an analysis, as the plain record that `output.plots` draws."""
