"""A model's symmetries, found and verified from its own density. Only `libraries` knows any sampler."""
