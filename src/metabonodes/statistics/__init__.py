"""Statistical methods for any dataset."""
