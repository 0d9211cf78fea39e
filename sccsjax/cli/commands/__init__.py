"""The work of each command: the function `run` in the module of its name, which is imported only to be run."""
