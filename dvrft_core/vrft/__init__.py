"""Virtual reference feedback tuning, from one node's point of view. Start at `virtual`, then `node`."""
