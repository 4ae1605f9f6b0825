"""MRD (ISMRMRD): its messages, its header, and scans made of them."""
