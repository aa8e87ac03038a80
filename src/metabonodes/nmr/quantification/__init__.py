"""From spectra and a library of signals to concentrations."""
