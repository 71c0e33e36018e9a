"""One call from a sampler to a relabelled result, and the report and figure on finished draws."""
