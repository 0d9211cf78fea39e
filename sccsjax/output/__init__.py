"""Plain records into text, plots, HTML and JSON. A masked run passes through the gate in `masking`."""
