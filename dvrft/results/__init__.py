"""What the studies return: its fields, its words, and its files."""
