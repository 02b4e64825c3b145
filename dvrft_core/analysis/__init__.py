"""Judging a controller: the ideal one, stability, norms, an estimated model, and the search for links."""
