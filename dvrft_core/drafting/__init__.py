"""The guesses of `dvrft init` about a log or a model that nobody has described. No node imports this."""
