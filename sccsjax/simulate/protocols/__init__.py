"""The manual's worked protocols. Each is a study file, and a module that simulates its raw tables."""
