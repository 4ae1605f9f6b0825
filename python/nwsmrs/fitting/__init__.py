"""The linear-combination fit and concentrations. Private: the public names are in `nwsmrs`."""
