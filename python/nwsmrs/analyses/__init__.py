"""What each command adds around the pipeline. No signal is processed here."""
