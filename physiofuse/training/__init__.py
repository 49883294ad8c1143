"""How a network is trained: Lightning stages, optimisers, devices and loggers."""
