"""A model of the network from its records. It judges a controller, and never feeds the gains."""

from dvrft_core.identification.network import POOR_FIT, Estimate, identify

__all__ = ["POOR_FIT", "Estimate", "identify"]
