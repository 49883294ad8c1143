"""Removing artefacts from EEG and fNIRS, by regression and empirical mode decomposition."""
