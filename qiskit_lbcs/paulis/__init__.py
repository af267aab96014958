"""Pauli strings."""
