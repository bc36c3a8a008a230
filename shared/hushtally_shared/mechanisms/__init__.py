"""The mechanisms: their parameters, and the channel that a seed selects."""

from typing import Annotated

from pydantic import Field

from hushtally_shared.mechanisms.base import BaseMechanism, WindowMechanism
from hushtally_shared.mechanisms.hadamard import Hadamard
from hushtally_shared.mechanisms.matrix import Matrix
from hushtally_shared.mechanisms.multibit_hadamard import MultibitHadamard
from hushtally_shared.mechanisms.one_bit import OneBit
from hushtally_shared.mechanisms.randomized_response import RandomizedResponse
from hushtally_shared.mechanisms.split import Split
from hushtally_shared.mechanisms.square_wave import SquareWave
from hushtally_shared.mechanisms.subset import Subset

Mechanism = Annotated[
    RandomizedResponse
    | OneBit
    | Hadamard
    | Matrix
    | Subset
    | Split
    | MultibitHadamard
    | SquareWave,
    Field(discriminator="kind"),
]

__all__ = [
    "BaseMechanism",
    "Hadamard",
    "Matrix",
    "Mechanism",
    "MultibitHadamard",
    "OneBit",
    "RandomizedResponse",
    "Split",
    "SquareWave",
    "Subset",
    "WindowMechanism",
]
