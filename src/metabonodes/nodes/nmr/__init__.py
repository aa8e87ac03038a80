"""Nodes for NMR spectra."""
