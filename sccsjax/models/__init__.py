"""For each method, a builder that joins a design to a likelihood and returns a `Model`."""
