"""Steps, recipes and `clean`. The public names are exported by `eegsieve`."""
