"""The order of the steps of each command. Private: the public names are in `nwsmrs`."""
