"""What can be done with a scenario: check it, run it once, compare its topologies, or search for the best."""
