"""The server's side of each mechanism."""

from hushtally_server.analysis.schemes.base import Scheme
from hushtally_server.analysis.schemes.hadamard import HadamardScheme
from hushtally_server.analysis.schemes.matrix import MatrixScheme
from hushtally_server.analysis.schemes.multibit_hadamard import MultibitHadamardScheme
from hushtally_server.analysis.schemes.one_bit import OneBitScheme
from hushtally_server.analysis.schemes.randomized_response import RandomizedResponseScheme
from hushtally_server.analysis.schemes.registry import MECHANISMS, list_mechanisms, scheme_for
from hushtally_server.analysis.schemes.split import SplitScheme
from hushtally_server.analysis.schemes.square_wave import SquareWaveScheme
from hushtally_server.analysis.schemes.subset import SubsetScheme

__all__ = [
    "MECHANISMS",
    "HadamardScheme",
    "MatrixScheme",
    "MultibitHadamardScheme",
    "OneBitScheme",
    "RandomizedResponseScheme",
    "Scheme",
    "SplitScheme",
    "SquareWaveScheme",
    "SubsetScheme",
    "list_mechanisms",
    "scheme_for",
]
