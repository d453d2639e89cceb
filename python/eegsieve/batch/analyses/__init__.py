"""From cleaned recordings to spectra and evoked responses, and from files to groups."""
