"""Readers of finished and growing files of draws."""
