"""From signals to the frames that methods learn from."""

from typing import TYPE_CHECKING

from physiofuse.support.importing import on_first_use

if TYPE_CHECKING:
    from physiofuse.features.examples import Examples
    from physiofuse.features.graphs import hetero_graphs
    from physiofuse.features.information import mutual_information
    from physiofuse.features.topomap import Topomap

__all__ = ["Examples", "Topomap", "hetero_graphs", "mutual_information"]
__getattr__ = on_first_use(
    __name__,
    {
        "Examples": "features.examples",
        "Topomap": "features.topomap",
        "hetero_graphs": "features.graphs",
        "mutual_information": "features.information",
    },
)
