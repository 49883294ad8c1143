"""Recipes that turn trials into predictions. Subclass `Method` to add one."""

from physiofuse.methods.base import Method

__all__ = ["Method"]
