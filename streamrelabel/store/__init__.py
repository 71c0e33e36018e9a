"""Runs on disk. Every SQL statement is in this folder."""
