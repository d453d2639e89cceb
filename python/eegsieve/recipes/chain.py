"""Takes one batch of equal-shaped signals through a recipe's steps."""

from collections.abc import Callable

import numpy as np

from eegsieve.backends import Compute, to_numpy
from eegsieve.backends.interface import Array, Backend
from eegsieve.methods.levels import good_channels
from eegsieve.methods.signals import signals
from eegsieve.recipes.recipe import Recipe
from eegsieve.recipes.step import Context, Note

# Called with a step's index, or -1 for the whole recipe, and with what went in and came out.
Observer = Callable[[int, Array, Array], None]


def works_across_channels(recipe: Recipe) -> bool:
    return any(step._across_channels for step in recipe.steps)


def settled(backend: Backend, asked: Compute) -> Compute:
    """Pins the device. "auto" stays, so that a step without a torch kernel can still run."""
    return Compute(
        backend=asked.get("backend", "auto"), device=backend.device, n_threads=backend.n_threads
    )


def run_chain(x: Array, recipe: Recipe, context: Context, observe: Observer | None = None) -> Array:
    """`x` is (n_items, n_channels, n_times), on the device where it stays throughout."""
    if works_across_channels(recipe):
        # Filters would disguise a dead channel, so they are found first.
        with signals(x, **context.compute) as s:
            context.bads = ~good_channels(s, context.bads)
    given_input = reference = x
    for index, given in enumerate(recipe.steps):
        step, note = (
            given._fitted(context.given_sfreq, x.shape[1]) if recipe.fit_to_data else (given, None)
        )
        if note:
            context.notes.append(Note(note))
        if step is None:
            continue
        before, x = x, step._apply(x, context)
        if step._prepares and reference is before:
            reference = x
        elif observe:
            observe(index, before, x)
    if observe:
        observe(-1, reference, x)
    return x * 1 if x is given_input else x  # never the caller's own array


class Scores:
    """Sums the error of each step against its own input, and of the whole recipe (last)."""

    def __init__(self, backend: Backend, n_steps: int, shape: tuple[int, ...]) -> None:
        self.backend = backend
        self.present: np.ndarray | None = None  # the samples that count, if not all do
        # The count of samples, then energy, squared error and absolute error.
        self.sums = np.zeros((shape[0], n_steps + 1, shape[1], 4))

    def __call__(self, index: int, before: Array, after: Array) -> None:
        counts = np.full(before.shape[:2], before.shape[2])
        if self.present is not None:
            mask, counts = self.backend.take(self.present), self.present.sum(axis=2)
            before, after = before * mask, after * mask
        a, b = (self.backend.take(x).reshape(-1, x.shape[2]) for x in (before, after))
        sums = to_numpy(self.backend.pair_sums(a, b))[:, :3].reshape(*counts.shape, 3)
        self.sums[:, index] = np.dstack([counts, sums])
