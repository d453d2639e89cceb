"""Where released pickles look for these classes."""

from eegsieve.recording.channels import OtherChannel
from eegsieve.recording.core import Recording
from eegsieve.recording.events import Event

__all__ = ["Event", "OtherChannel", "Recording"]
