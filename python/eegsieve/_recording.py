"""Where released pickles look for these classes."""

from eegsieve.recording.core import Event, OtherChannel, Recording

__all__ = ["Event", "OtherChannel", "Recording"]
