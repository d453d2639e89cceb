"""A module for each family of steps, with each step beside its operators."""

from eegsieve._base.moved import forwarder

__getattr__ = forwarder(__name__)
