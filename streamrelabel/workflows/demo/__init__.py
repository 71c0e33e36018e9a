"""The demo: a private service and four live chains."""
