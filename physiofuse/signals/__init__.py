"""What a signal is: trials, channels, montages, units, filters and heart beats."""
