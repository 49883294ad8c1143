"""From raw signals to clean ones. Nothing here sees a label or fits anything across trials."""

from physiofuse.cleaning.artefacts import clean
from physiofuse.cleaning.modes import emd

__all__ = ["clean", "emd"]
