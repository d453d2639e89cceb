"""Cleaning with what a cleaner has learnt."""

from dataclasses import dataclass
from typing import Any

from eegsieve.batch.running.cleaning import Cleaning
from eegsieve.batch.running.operation import Product
from eegsieve.recipes.cleaner import Cleaner, digest_of, knowledge_of, program_for
from eegsieve.recipes.engine.outcome import Cleaned
from eegsieve.recipes.engine.program import Program


@dataclass(frozen=True)
class Applying(Cleaning):
    cleaner: Cleaner  # of the recipe

    @property
    def program(self) -> Program:
        return program_for(self.cleaner)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"cleaner": digest_of(self.cleaner)}

    def product_of(self, job: Cleaned) -> Product:
        job.notes += knowledge_of(self.cleaner).check_unit([job.source.data])
        return super().product_of(job)
