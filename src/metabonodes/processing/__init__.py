"""Filters, imputation, corrections and normalisation for any dataset."""
