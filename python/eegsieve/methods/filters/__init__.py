"""What works along time, on each signal alone."""

from eegsieve._base.moved import forwarder

__getattr__ = forwarder(__name__)
