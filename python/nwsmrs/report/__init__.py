"""Self-contained HTML reports. Private, and imported only when one is written."""
