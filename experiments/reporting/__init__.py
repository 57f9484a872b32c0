"""Merged results: finding the runs, and their tables and figures."""
