"""A trained model: from raw trials to predictions, its checkpoint, and fine-tuning from it."""
