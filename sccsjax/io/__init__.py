"""Files and frames into clean columns, and safe writing. It knows nothing of cases."""
