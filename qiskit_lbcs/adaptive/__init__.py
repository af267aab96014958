"""Deciding what to measure next from what has been measured, without biasing the result."""
