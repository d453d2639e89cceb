"""Blinks and eye movements: slow, large, and strongest next to the eyes."""

from eegsieve.methods.artifacts.block import Decision
from eegsieve.methods.artifacts.eyes import later, search
from eegsieve.methods.artifacts.eyes.scene import KnownEyes, Scene
from eegsieve.methods.artifacts.eyes.subtraction import removals

measure = Scene


def decide(scene: Scene, known: KnownEyes | None) -> Decision:
    """It counts the large frontal deflections that it leaves, as the brain may have made them."""
    learnt, during, suspects = later.judged(scene, known) if known else search.searched(scene)
    counts = {"doubtful": scene.times.counts(suspects[~during[suspects]])}
    if learnt is None or not during.any():
        return Decision(counts=counts)
    episodes = scene.block.times.stretched(during, scene.step)
    return Decision(removals(scene, learnt, during), episodes, counts, lambda: learnt)
