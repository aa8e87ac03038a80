"""Nodes for statistics."""
