"""Discrete-time transfer functions: algebra, parsing, sampling, filtering and realisation."""

from dvrft_core.transfer.rational import ONE, ZERO, TransferFunction, common_poles, delay, total

__all__ = ["ONE", "ZERO", "TransferFunction", "common_poles", "delay", "total"]
