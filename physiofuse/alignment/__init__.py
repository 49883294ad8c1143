"""Time warping and canonical correlation, on tensors."""

from physiofuse.alignment.cca import cca_loss
from physiofuse.alignment.dtw import dtw_paths

__all__ = ["cca_loss", "dtw_paths"]
