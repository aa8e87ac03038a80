"""Nodes for raw mass spectrometry runs and annotation."""
