"""Matching two devices' clocks from what both saw of one body."""
