"""The exact maximum-likelihood estimate, with a certificate of how close it is."""

from hushtally_server.analysis.mle.counted import (
    hadamard_likelihood,
    matrix_likelihood,
    response_likelihood,
    square_wave_likelihood,
)
from hushtally_server.analysis.mle.likelihood import Likelihood
from hushtally_server.analysis.mle.multibit_hadamard import multibit_hadamard_likelihood
from hushtally_server.analysis.mle.search import Fit, maximize
from hushtally_server.analysis.mle.supports import one_bit_likelihood, subset_likelihood

__all__ = [
    "Fit",
    "Likelihood",
    "hadamard_likelihood",
    "matrix_likelihood",
    "maximize",
    "multibit_hadamard_likelihood",
    "one_bit_likelihood",
    "response_likelihood",
    "square_wave_likelihood",
    "subset_likelihood",
]
