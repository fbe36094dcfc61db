"""Errors, files and other plumbing that every package shares."""
