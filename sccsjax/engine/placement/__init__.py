"""Where work runs: devices, threads, a cluster, and checkpoints for long runs."""
