"""Evidence from several fits: calibration by negative controls, and the pooling of sites."""
