"""The processes that do the work: one for each node, and one that stands for the plant."""
