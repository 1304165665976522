"""The one reference: a solution with an error estimate that holds, or the reason for none."""
