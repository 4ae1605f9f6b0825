"""Every guess, made once and written down with its evidence."""
