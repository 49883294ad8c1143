"""From raw signals to clean ones. Nothing here sees a label or fits anything across trials."""

from typing import TYPE_CHECKING

from physiofuse.support.importing import on_first_use

if TYPE_CHECKING:
    from physiofuse.cleaning.artefacts import clean
    from physiofuse.cleaning.modes import emd

__all__ = ["clean", "emd"]
__getattr__ = on_first_use(__name__, {"clean": "cleaning.artefacts", "emd": "cleaning.modes"})
