"""From signals to the frames that methods learn from."""

from physiofuse.features.examples import Examples
from physiofuse.features.graphs import hetero_graphs
from physiofuse.features.information import mutual_information
from physiofuse.features.topomap import Topomap

__all__ = ["Examples", "Topomap", "hetero_graphs", "mutual_information"]
