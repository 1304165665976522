"""Checks of the claims that methods make, the runner, and studies."""
