"""Correction of signal drift along the run and of steps between batches."""
