"""Writers of relabelled draws."""
