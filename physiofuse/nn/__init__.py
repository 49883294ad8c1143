"""Plain torch modules, which know nothing of trials or training."""
