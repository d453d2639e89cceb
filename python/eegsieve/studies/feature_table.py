"""From recordings to cleaned epochs and their features."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
import pandas as pd

from eegsieve import features
from eegsieve._base import caveats, checks
from eegsieve._base.options import Compute, FileOptions, PathLike
from eegsieve._base.signatures import documented
from eegsieve.batch.output.manifest import FileResult
from eegsieve.recipes.clean import clean
from eegsieve.recipes.recipe import Recipe, RecipeLike, program_of
from eegsieve.recipes.steps.artifacts import RemoveArtifacts
from eegsieve.recipes.steps.bad_channels import FindBadChannels
from eegsieve.recipes.steps.references import reaches_beyond
from eegsieve.recipes.steps.times import Crop, Resample
from eegsieve.recording.core import Recording
from eegsieve.recording.epochs import EpochSet, NoEpochsError, make_epochs, without_channels
from eegsieve.studies.cohort import Cohort, Members, StudyResult
from eegsieve.studies.compare import compare

# These steps learn from more than an epoch, or change its length.
_NEED_THE_WHOLE = (RemoveArtifacts, FindBadChannels, Crop, Resample)


@dataclass(frozen=True)
class Epoching:
    """The arguments of `make_epochs`, for every file of a study."""

    window: tuple[float, float] | None
    events: Sequence[str] | None
    exclude: Sequence[str]
    length: float | None

    def __post_init__(self) -> None:
        if self.window is not None and self.length is not None:
            raise ValueError("Give window or length, not both.")
        if self.window is not None and not (
            len(self.window) == 2 and self.window[0] < self.window[1]
        ):
            raise ValueError(f"window must be a start and a later end, got {self.window!r}.")
        if self.length is not None:
            checks.positive("length", self.length)

    def cut(
        self, recording: Recording, recipe: Recipe | None, compute: Compute, whole: bool = False
    ) -> EpochSet:
        """A recipe cleans each epoch, as in Kaya 2026, unless it needs the `whole` recording."""
        recording = without_channels(recording, self.exclude)
        epochs = make_epochs(recording, self.window, self.events, length=self.length)
        if recipe is None:
            return epochs
        whole = whole or reaches_beyond(recording, program_of(recipe))
        if whole or any(isinstance(step, _NEED_THE_WHOLE) for step in recipe.steps):
            cleaned = clean(recording, recipe, **compute)
            epochs = make_epochs(cleaned, self.window, self.events, length=self.length)
            return replace(epochs, notes=cleaned.notes + epochs.notes)
        bare = replace(recording, other=[], events=[], gaps=[], notes=[])
        trials = clean([replace(bare, data=epoch) for epoch in epochs.data], recipe, **compute)
        return replace(
            epochs, data=np.stack([t.data for t in trials]), notes=epochs.notes + trials[0].notes
        )


def features_of(epochs: EpochSet, file: FileResult, compute: Compute) -> np.ndarray:
    """(n_epochs, 313 * n_channels). What is worth noting goes to the file's notes."""
    with caveats.collected() as notes:
        values = features.extract(epochs.data, epochs.sfreq, n_threads=compute.get("n_threads"))
    file.notes += epochs.notes + notes
    return values.reshape(len(values), -1)


@documented(compare, make_epochs)
def feature_table(
    inputs: Members,
    out: PathLike | None = None,
    recipe: RecipeLike | None = None,
    *,
    window: tuple[float, float] | None = None,
    events: Sequence[str] | None = None,
    exclude: Sequence[str] = (),
    length: float | None = None,
    **options: Unpack[FileOptions],
) -> StudyResult:
    """Cut recordings into epochs, and give the features of each.

    Without `window`, `events` or `length`, a recording that has no events is one epoch.

    Parameters
    ----------
    recipe : str, path-like, Recipe or steps
        Cleans first.

    Returns
    -------
    StudyResult
        Its table "features" has a row for each epoch: the file, the onset, the label, and a column
        for each channel and feature of `eegsieve.features.extract`.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> es.feature_table([es.Recording(x, 250)], length=5)["features"].shape
    (2, 629)
    """
    epoching = Epoching(window, events, exclude, length)
    chosen = None if recipe is None else Recipe.load(recipe)
    settings = vars(epoching) | {"recipe": chosen and chosen.to_toml()}
    cohort = Cohort("features", inputs, out, settings, ["features"], options, [chosen])

    def tabulate(file: FileResult, recording: Recording) -> pd.DataFrame | None:
        try:
            epochs = epoching.cut(recording, chosen, cohort.compute)
        except NoEpochsError as error:
            if events is not None or window is not None:
                file.notes.append(f"Not used. {error}")
                return None
            epochs = replace(epoching, length=recording.duration).cut(
                recording, chosen, cohort.compute
            )
        table = pd.DataFrame(
            features_of(epochs, file, cohort.compute), columns=features.names(epochs.ch_names)
        )
        keys = pd.DataFrame({"file": file.name, "onset": epochs.onsets, "label": epochs.labels})
        return pd.concat([keys, table], axis=1)

    parts = [part for _, part in cohort.each(tabulate) if part is not None]
    require_some_epochs(cohort, bool(parts))
    table = (
        pd.concat(parts, ignore_index=True)
        if parts
        else pd.DataFrame(columns=["file", "onset", "label"])
    )
    return cohort.finish({"features": table})


def require_some_epochs(cohort: Cohort, found: bool) -> None:
    """If every file was read and none has the events, the call was wrong."""
    if not found and all(file.status == "done" for file in cohort.files):
        first = cohort.files[0]
        raise ValueError(
            f"No file has epochs. {first.name}: {first.notes[-1].removeprefix('Not used. ')}"
        )
