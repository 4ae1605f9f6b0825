"""Readers and writers. Only they conjugate. Private: the public names are in `nwsmrs`."""
