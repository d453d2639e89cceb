"""Takes one batch of equal-shaped signals through a recipe's steps."""

from collections.abc import Callable

import numpy as np

from eegsieve.backends import Compute, select, to_numpy
from eegsieve.backends.fallback import on_cpu
from eegsieve.backends.interface import Array
from eegsieve.methods.levels import good_channels
from eegsieve.methods.signals import signals
from eegsieve.recipes.recipe import Recipe
from eegsieve.recipes.step import Context, Note

# Called with a step's index, or -1 for the whole recipe, and with what went in and came out.
Observer = Callable[[int, Array, Array], None]


def works_across_channels(recipe: Recipe) -> bool:
    return any(step._across_channels for step in recipe.steps)


def settled(recipe: Recipe, asked: Compute, x: Array = None) -> Compute:
    """Pins the device. The backend "auto" stays, so that a step without a torch kernel can run."""
    stays_home = all(step._on_host for step in recipe.steps)
    if stays_home and asked.get("device") == "auto":
        asked = on_cpu(asked)  # looking for a GPU takes seconds
    backend = select(x, **asked)
    return Compute(
        backend=asked.get("backend", "auto"),
        device="cpu" if stays_home else backend.device,
        n_threads=backend.n_threads,
    )


def run_chain(x: Array, recipe: Recipe, context: Context, observe: Observer | None = None) -> Array:
    """`x` is (n_items, n_channels, n_times). It moves only when a step runs somewhere else."""
    device, host = context.compute, on_cpu(context.compute)
    context.compute = host if recipe.steps[0]._on_host else device
    given_input = reference = x = select(**context.compute).take(x)
    if works_across_channels(recipe):
        # Filters would disguise a dead channel, so they are found first.
        with signals(x, **context.compute) as s:
            context.bads = ~good_channels(s, context.bads)
    for index, given in enumerate(recipe.steps):
        step, note = (
            given._fitted(context.given_sfreq, x.shape[1]) if recipe.fit_to_data else (given, None)
        )
        if note:
            context.notes.append(Note(note))
        if step is None:
            continue
        is_preparing = step._prepares and reference is x
        context.compute = host if step._on_host else device
        before = select(**context.compute).take(x)
        x = step._apply(before, context)
        if is_preparing:
            reference = x
        elif observe:
            observe(index, before, x)
    if observe:
        observe(-1, reference, x)
    return x * 1 if x is given_input else x  # never the caller's own array


class Scores:
    """Sums the error of each step against its own input, and of the whole recipe (last)."""

    def __init__(self, compute: Compute, n_steps: int, shape: tuple[int, ...]) -> None:
        self.compute = compute
        self.present: np.ndarray | None = None  # the samples that count, if not all do
        # The count of samples, then energy, squared error and absolute error.
        self.sums = np.zeros((shape[0], n_steps + 1, shape[1], 4))

    def __call__(self, index: int, before: Array, after: Array) -> None:
        backend = select(after, **self.compute | Compute(device=None))  # where the step ran
        before, after = backend.take(before), backend.take(after)
        counts = np.full(before.shape[:2], before.shape[2])
        if self.present is not None:
            mask, counts = backend.take(self.present), self.present.sum(axis=2)
            before, after = before * mask, after * mask
        a, b = (x.reshape(-1, x.shape[2]) for x in (before, after))
        sums = to_numpy(backend.pair_sums(a, b))[:, :3].reshape(*counts.shape, 3)
        self.sums[:, index] = np.dstack([counts, sums])
