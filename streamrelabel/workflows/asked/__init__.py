"""The stages that a model adds to the pipeline: its options, its say in the labels, and its verification."""
