"""Errors, settings, progress, and other small things that know nothing of signals."""
