"""The closed loop, sample by sample: the plant, a node's controller, the links, and the order they act in."""
