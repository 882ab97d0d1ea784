"""Tables, spectra, checks and figures from a stored run. Nothing here starts MPI."""
