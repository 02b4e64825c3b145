"""Choosing the settings that a scenario leaves at "auto", and the links. Start at `choice`.

A model judges here, and chooses what the nodes are asked for. Every gain still comes from a node's own fit.
"""
