"""A scenario as a Compose project or a swarm stack, with one container for each role."""
