"""Hold the records, hearts and noise that one build learns from."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from blake3 import blake3

from holterqc_model_building.datasets import noise_record
from holterqc_model_building.examples.ecg_library import EcgLibrary
from holterqc_model_building.examples.noises import NoiseLibrary
from holterqc_model_building.public_data import PublicData


@dataclass(frozen=True)
class Sources:
    """Make each library of examples only if a stage needs it, since that takes a while."""

    data: PublicData

    @cached_property
    def ecgs(self) -> EcgLibrary:
        return EcgLibrary(self.data)

    @cached_property
    def noises(self) -> NoiseLibrary:
        return NoiseLibrary(self.data.folder, self.ecgs.witnessed)

    @cached_property
    def digest(self) -> str:
        """Give a digest that changes with any sample or annotation that is trained on."""
        noises = [noise_record(self.data.folder, name) for name in ("bw", "em", "ma")]
        digest = blake3()
        for record in chain(noises, *self.data.training_sets):
            for value in vars(record).values():
                digest.update(value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode())
        return digest.hexdigest()
