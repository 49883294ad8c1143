"""Reading recordings from files, and writing results to them."""
