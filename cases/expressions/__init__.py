"""The expression language in which every physical value is written."""
