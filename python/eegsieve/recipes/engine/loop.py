"""Takes one batch of equal-shaped signals through a recipe's steps, in memory."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from eegsieve._base import caveats
from eegsieve._base.arrays import Array
from eegsieve._base.options import Compute
from eegsieve.backends import select
from eegsieve.backends.fallback import on_cpu
from eegsieve.methods.signals import known_finite
from eegsieve.recipes.recipe import Recipe
from eegsieve.recipes.steps.base import Context, Note, Step
from eegsieve.recipes.steps.channels import InterpolateBads, Rereference
from eegsieve.recipes.steps.filters import MarkArtifacts
from eegsieve.recording.header import Band

WHOLE = -1  # stands for the whole recipe where a step's index is expected

# Called with the indices that one comparison serves, and with what went in and came out.
Observer = Callable[[list[int], Array, Array], None]


class Stage(NamedTuple):
    """A step as it will run, and its place in the recipe."""

    place: int
    step: Step
    prepares: bool  # it comes before the point against which the result is scored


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


def place_of(step: Step, compute: Compute) -> Compute:
    return on_cpu(compute) if step._on_host else compute


def stages_of(recipe: Recipe, context: Context, n_channels: int) -> list[Stage]:
    """The steps that can run on such data. What had to change goes to the context's notes."""
    stages: list[Stage] = []
    sfreq = context.given_sfreq
    for place, given in enumerate(recipe.steps):
        step: Step | None = given
        note = None
        if isinstance(given, MarkArtifacts):  # the engine does that, from the scores
            continue
        if isinstance(given, Rereference) and given.reference == context.outside_reference:
            continue
        if why := given._unfit_for(context):
            step = None
            note = f"{given.name} was skipped for the {context.mne_type} channels: {why}."
        elif recipe.fit_to_data or (given._across_channels and context.mne_type != "eeg"):
            step, note = given._fitted(sfreq, n_channels)
        if note:
            context.notes.append(Note(note, skipped="" if step else given.name))
        if step is not None:
            prepares = step._prepares and all(stage.prepares for stage in stages)
            stages.append(Stage(place, step, prepares))
            sfreq = step._rate_after(sfreq)
    context.will_mend = any(isinstance(stage.step, InterpolateBads) for stage in stages)
    return stages


def band_of(stages: Sequence[Stage]) -> Band:
    band = Band()
    for stage in stages:
        band = band.after(stage.step._band)
    return band


def run_stages(
    x: Array,
    stages: Sequence[Stage],
    context: Context,
    observe: Observer | None = None,
    is_whole: bool = True,
) -> Array:
    """`x` is (n_items, n_channels, n_times), and finite. It moves only to where a step runs.

    With `is_whole` the stages are all of a recipe, and that is observed too.
    """
    compute = context.compute
    if stages:
        context.compute = place_of(stages[0].step, compute)
        x = select(**context.compute).take(x)
    given = reference = x
    # The first change may be the only one. Then one comparison serves it and the whole recipe.
    waiting: list[int] = []
    with known_finite(given):
        if any(stage.step._across_channels for stage in stages):
            context.mark_dead(x)
        for place, step, prepares in stages:
            context.compute = place_of(step, compute)
            before = select(**context.compute).take(x)
            with caveats.collected() as said:
                result = step._apply(before, context)
            context.notes.extend(map(Note, said))
            context.given_sfreq = step._rate_after(context.given_sfreq)
            if result is before:
                continue
            if prepares:
                reference = result
            elif observe and x is reference:
                waiting = [place]
            elif observe:
                if waiting:
                    observe(waiting, reference, x)
                waiting = []
                observe([place], before, result)
            x = result
    if observe and (places := waiting + [WHOLE] * is_whole):
        observe(places, reference, x)
    context.compute = compute
    return x * 1 if x is given else x  # never the caller's own array
