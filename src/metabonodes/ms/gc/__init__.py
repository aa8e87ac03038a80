"""GC-MS: from raw runs to compounds with spectra, linked across a study."""
