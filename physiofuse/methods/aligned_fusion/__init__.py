"""Physio2Video, alignment by deep CCA and DTW, and a BiLSTM over the fused frames (Liu et al.)."""

from physiofuse.methods.aligned_fusion.method import AlignedFusion

__all__ = ["AlignedFusion"]
