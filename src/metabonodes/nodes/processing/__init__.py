"""Nodes that filter, correct and normalise any dataset."""
