"""Mass spectrometry science: typed functions on arrays."""
