"""The registry of mechanisms: for each, its scheme, defaults, variance and abilities.

The server, the planner, the dashboard, the studies and the SDK's audit all read `MECHANISMS`. To
add a mechanism, write its model in `hushtally_shared.mechanisms` and its scheme in this package,
and give it an entry here.
"""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from hushtally_server.analysis.schemes import square_wave
from hushtally_server.analysis.schemes.base import Scheme
from hushtally_server.analysis.schemes.hadamard import HadamardScheme
from hushtally_server.analysis.schemes.matrix import MatrixScheme
from hushtally_server.analysis.schemes.multibit_hadamard import MultibitHadamardScheme, best_bits
from hushtally_server.analysis.schemes.one_bit import OneBitScheme
from hushtally_server.analysis.schemes.randomized_response import RandomizedResponseScheme
from hushtally_server.analysis.schemes.split import DEFAULT_HALVINGS, SplitScheme
from hushtally_server.analysis.schemes.subset import SubsetScheme, best_size
from hushtally_server.analysis.schemes.symmetric import SymmetricScheme
from hushtally_server.analysis.tally import Floats
from hushtally_shared import mechanisms
from hushtally_shared.admin import MechanismInfo, MechanismList
from hushtally_shared.mechanisms import Mechanism
from hushtally_shared.seeds import format_seed

Model = TypeVar("Model", bound=mechanisms.BaseMechanism)
#: A source of randomness, which returns as many bytes as it is asked for.
RandomBytes = Callable[[int], bytes]

_SAMPLED_SEED_SETS = 4_000


@dataclass(frozen=True, kw_only=True)
class Entry(Generic[Model]):
    """What the server knows about one kind of mechanism.

    The model declares the limit on types, which devices check too. The scheme's class declares
    `can_estimate` and `needs_reports`, which also hold for a scheme built by hand.
    """

    title: str
    model: type[Model]
    scheme: type[Scheme]
    #: The arguments of the scheme's constructor, from a complete mechanism, the types and ε.
    arguments: Callable[[Model, int, float], tuple[Any, ...]] = lambda _, *design: design
    #: The best parameters for a number of types and an ε.
    defaults: Callable[[int, float], dict[str, Any]] = lambda *_: {}
    #: The parameters that are drawn afresh for each collection.
    random_defaults: Callable[[RandomBytes], dict[str, Any]] = lambda _: {}
    #: Whether the mechanism, with its defaults, is worth listing in a plan and choosing.
    worth_offering: Callable[[Model], bool] = lambda _: True
    #: For a mechanism that sees only a random part of a change: from the types and ε, a
    #: test's degrees of freedom and a sample of one report's noncentrality at distance 1.
    sample_noncentralities: Callable[[int, float], tuple[int, Floats]] | None = None
    #: The methods from the paper that each test takes, besides `auto`.
    paper_testers: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        """The mechanism's name in a definition."""
        return self.scheme.kind

    @property
    def required_parameters(self) -> list[str]:
        """The parameters that only a definition's author can give."""
        return [name for name, about in self.model.model_fields.items() if about.is_required()]

    def build(self, mechanism: Model, types: int, epsilon: float) -> Scheme:
        """The scheme of a complete mechanism."""
        return self.scheme(*self.arguments(mechanism, types, epsilon))

    def with_defaults(self, given: Mapping[str, Any], types: int, epsilon: float) -> Model:
        """The mechanism with the given parameters, and the best ones for those absent or None."""
        return self.model.model_validate(self.defaults(types, epsilon) | _without_nulls(given))

    def complete(
        self,
        given: Mapping[str, Any],
        types: int,
        epsilon: float,
        random_bytes: RandomBytes = secrets.token_bytes,
    ) -> Model:
        """The mechanism with its defaults, and with its random parameters drawn unless given."""
        drawn = self.random_defaults(random_bytes)
        return self.with_defaults(drawn | _without_nulls(given), types, epsilon)

    def offer(self, types: int, epsilon: float) -> Model | None:
        """The mechanism as a plan lists it, without its random parameters, or None if unfit."""
        if self.required_parameters or types > self.model.max_types:
            return None
        mechanism = self.with_defaults({}, types, epsilon)
        return mechanism if self.worth_offering(mechanism) else None

    def variance(self, mechanism: Model, types: int, epsilon: float) -> float | None:
        """One report's variance at the uniform distribution, or None if types differ in it."""
        if not issubclass(self.scheme, SymmetricScheme):
            return None
        return self.scheme(*self.arguments(mechanism, types, epsilon)).uniform_variance()


def _without_nulls(parameters: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in parameters.items() if value is not None}


def _draw_halvings(random_bytes: RandomBytes) -> dict[str, Any]:
    seeds = [format_seed(int.from_bytes(random_bytes(8))) for _ in range(DEFAULT_HALVINGS)]
    return {"seeds": seeds}


def _halving_noncentralities(types: int, epsilon: float) -> tuple[int, Floats]:
    """Half of the types gain users. A halving sees that only if it splits those types unevenly."""
    halvings = DEFAULT_HALVINGS
    half, contrast = types // 2, np.tanh(epsilon / 2)
    rng = np.random.default_rng(0)
    gaining = rng.hypergeometric(half, types - half, half, (_SAMPLED_SEED_SETS, halvings))
    moved = gaining / half - (half - gaining) / (types - half)
    ones = 0.5 + contrast * (half / types - 0.5)
    return min(halvings, types - 1), ((contrast * moved) ** 2).mean(axis=1) / (ones * (1 - ones))


_ENTRIES: tuple[Entry[Any], ...] = (
    Entry(
        title="Randomized response",
        model=mechanisms.RandomizedResponse,
        scheme=RandomizedResponseScheme,
        paper_testers={"identity": ("valiant",), "independence": ("adk",)},
    ),
    Entry(
        title="One bit",
        model=mechanisms.OneBit,
        scheme=OneBitScheme,
        paper_testers={"identity": ("tv", "chi2"), "independence": ("tv", "q")},
    ),
    Entry(
        title="Hadamard",
        model=mechanisms.Hadamard,
        scheme=HadamardScheme,
    ),
    Entry(
        title="Subset selection",
        model=mechanisms.Subset,
        scheme=SubsetScheme,
        arguments=lambda subset, types, epsilon: (types, epsilon, subset.width),
        defaults=lambda types, epsilon: {"size": best_size(types, epsilon)},
        # A subset of one is randomized response, and takes more work to count.
        worth_offering=lambda subset: subset.width > 1,
    ),
    Entry(
        title="Custom matrices",
        model=mechanisms.Matrix,
        scheme=MatrixScheme,
        arguments=lambda matrix, *_: (matrix.matrices,),
    ),
    Entry(
        title="Split",
        model=mechanisms.Split,
        scheme=SplitScheme,
        arguments=lambda split, types, epsilon: (types, epsilon, split.halvings),
        random_defaults=_draw_halvings,
        sample_noncentralities=_halving_noncentralities,
    ),
    Entry(
        title="Square wave",
        model=mechanisms.SquareWave,
        scheme=square_wave.SquareWaveScheme,
        arguments=lambda wave, types, epsilon: (types, epsilon, wave.width),
        defaults=lambda types, epsilon: {"size": square_wave.best_size(types - 1, epsilon)},
        # It suits ordered bins only, so the planner asks for it by name.
        worth_offering=lambda _: False,
    ),
    Entry(
        title="Hadamard with several bits",
        model=mechanisms.MultibitHadamard,
        scheme=MultibitHadamardScheme,
        arguments=lambda hadamard, types, epsilon: (types, epsilon, hadamard.rows),
        defaults=lambda types, epsilon: {"bits": best_bits(types, epsilon)},
        # With one bit it is `hadamard`, but for the reports that it wastes on row 0.
        worth_offering=lambda hadamard: hadamard.rows > 1,
    ),
)
#: Every mechanism by its kind. Of two that are equally accurate, the server chooses the earlier.
MECHANISMS: Mapping[str, Entry[Any]] = {entry.kind: entry for entry in _ENTRIES}


def scheme_for(mechanism: Mechanism, types: int, epsilon: float) -> Scheme:
    """Build the scheme that analyses a mechanism's reports.

    Parameters
    ----------
    mechanism : Mechanism
        A mechanism with all its parameters, such as a definition's.
    types : int
        The number of combinations of labels.
    epsilon : float
        The privacy parameter of one report.

    Returns
    -------
    Scheme
        It counts reports into a tally, inverts a tally, and simulates tallies.

    Examples
    --------
    >>> from hushtally_shared.mechanisms import RandomizedResponse
    >>> scheme = scheme_for(RandomizedResponse(), types=3, epsilon=1.0)
    >>> scheme.tally(seeds=[7, 8, 9], signals=[0, 2, 2]).counts.tolist()
    [1, 0, 2]
    """
    return MECHANISMS[mechanism.kind].build(mechanism, types, epsilon)


def paper_testers(kind: str, test: str) -> tuple[str, ...]:
    """The paper's methods for a test under a mechanism. An unregistered scheme has none."""
    return MECHANISMS[kind].paper_testers.get(test, ()) if kind in MECHANISMS else ()


def list_mechanisms() -> MechanismList:
    """Describe every mechanism, as `GET /v1/mechanisms` answers.

    Returns
    -------
    MechanismList
        Each mechanism's title, limit and abilities.

    Examples
    --------
    >>> [about.kind for about in list_mechanisms().mechanisms if not about.can_estimate]
    ['split']
    """
    return MechanismList(
        mechanisms=[
            MechanismInfo(
                kind=entry.kind,
                title=entry.title,
                can_estimate=entry.scheme.can_estimate,
                needs_reports=entry.scheme.needs_reports,
                max_types=entry.model.max_types,
                required_parameters=entry.required_parameters,
                paper_testers={test: list(names) for test, names in entry.paper_testers.items()},
            )
            for entry in MECHANISMS.values()
        ]
    )
