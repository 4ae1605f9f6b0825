"""From raw transients to one water-free FID. Private."""
