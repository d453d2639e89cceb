"""Where released pickles look for these classes."""

from eegsieve.recording.epochs import EpochSet, NoEpochsError

__all__ = ["EpochSet", "NoEpochsError"]
