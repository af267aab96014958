"""Keeping a call on disk, so that another process can finish it."""
