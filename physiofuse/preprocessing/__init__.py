"""From raw signals to clean ones. Nothing here sees a label or fits anything across trials."""

from physiofuse.preprocessing.cleaning import clean
from physiofuse.preprocessing.modes import emd

__all__ = ["clean", "emd"]
