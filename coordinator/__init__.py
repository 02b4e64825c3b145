"""Starts a run, hands each process its share, watches, and gathers. It relays and solves nothing."""
