"""NMR science: typed functions on arrays."""
