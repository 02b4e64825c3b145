"""Starts a run, hands each process its share, watches, and gathers. It relays no signal and solves nothing."""
