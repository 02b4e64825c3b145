"""Judging a controller: the ideal one, stability, norms, a model from the records, and the search for links."""
