"""Readers of whole data sets. Subclass `Dataset` to add one."""

from physiofuse.datasets.base import Dataset

__all__ = ["Dataset"]
