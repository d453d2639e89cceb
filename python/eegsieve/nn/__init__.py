"""The methods as torch layers that a network can train through, and a dataset of cleaned windows.

A layer takes a tensor (..., n_times) on the CPU or on CUDA, and gives what its function gives.
"""

from eegsieve.nn._filters import FIR, Butterworth
from eegsieve.nn._sphara import Sphara
from eegsieve.nn._vmd import VMD
from eegsieve.nn._wavelets import SWT, WaveletDenoise
from eegsieve.nn._windows import Windows

__all__ = ["FIR", "SWT", "VMD", "Butterworth", "Sphara", "WaveletDenoise", "Windows"]
