"""Nodes that read, join, reshape and write tables."""
