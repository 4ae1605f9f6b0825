"""The main experiment of each paper, simulated and set beside its published figures."""
