"""What users call: the methods, `Fit`, and the study file."""
