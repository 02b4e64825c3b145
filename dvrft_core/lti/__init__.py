"""Linear time-invariant systems: sampling, connecting, frequency response, norms and simulation."""

from dvrft_core.lti.rational import ONE, ZERO, TransferFunction, common_poles, delay, total

__all__ = ["ONE", "ZERO", "TransferFunction", "common_poles", "delay", "total"]
