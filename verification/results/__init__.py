"""Findings, results.json and all that it records, and the baseline gate."""
