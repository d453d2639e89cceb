"""The defaults that both a method and the command line show. The latter must not import NumPy."""

N_MODES = 5
ALPHA = 2000.0
TAU = 0.0
SOLVER = "admm"
MAX_MODES = 12
SVMD_ALPHA = 20_000.0

MAX_IMFS = 10
N_DIRECTIONS = 64
N_TRIALS = 100
NOISE = 0.2
SEED = 0

RECIPE = "auto"
DECOMPOSITION = "vmd"
BAND_WAVELET = "sym2"  # with BAND_LEVEL, as in Elshekhdri 2023
BAND_LEVEL = 4
N_REPEATS = 3
FIT_MINUTES = 20.0

WINDOW = -0.2, 0.8  # seconds from an event
SEGMENT = 2.0  # seconds
FIT_RANGE = 2.0, 40.0  # Hz
# How the labels begin of the stretches that are left out.
BAD_MARKS = ("BAD",)
ALL_MARKS = ("BAD", "remaining/")

# Seconds from which the artifact remover learns. Its step tells this before that is imported.
SHORTEST_TO_LEARN = 8.0
DRIFT_EDGE = 0.1  # Hz; a higher one would shrink slow evoked potentials, and add false ones
