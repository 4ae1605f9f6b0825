"""The MRD server and its client. Private."""
