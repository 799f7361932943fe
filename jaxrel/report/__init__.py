"""The release report, its plots and its HTML page."""
