"""What `summary` says of each kind of result. Each function fills a `Summary` from a result."""
