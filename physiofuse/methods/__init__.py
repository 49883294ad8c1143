"""One recipe per method, from trials to predictions. Subclass `Method` to add one."""

from physiofuse.methods.base import Method

__all__ = ["Method"]
