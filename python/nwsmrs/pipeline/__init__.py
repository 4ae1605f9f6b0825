"""From a scan to its record: decide, run, quantify, judge."""
