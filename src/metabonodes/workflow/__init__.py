"""Reads, writes and runs .knwf files."""
