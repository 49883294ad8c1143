"""From signals to the frames that methods learn from."""

from physiofuse.features.examples import Examples
from physiofuse.features.topomap import Topomap

__all__ = ["Examples", "Topomap"]
