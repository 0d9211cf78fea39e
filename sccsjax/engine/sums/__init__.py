"""A likelihood summed over padded chunks of cases, with its derivatives."""
