"""Basis sets, simulated or read. Private: the public names are in `nwsmrs`."""
