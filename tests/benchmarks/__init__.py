"""Speed, memory and policy quality, beside peers where they are installed. Run with `make bench`."""
