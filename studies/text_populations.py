"""The collections and populations that the study and the tests of text simulate."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from hushtally_server.analysis import Tally, complete
from hushtally_server.analysis.design import QuestionnaireDesign
from hushtally_server.analysis.numerics import parities
from hushtally_server.analysis.schemes import MultibitHadamardScheme
from hushtally_server.analysis.tally import Floats, Integers
from hushtally_shared.definition import CollectionSpec
from hushtally_shared.features import TextFeature
from hushtally_shared.limits import TEXT_BUCKETS, TEXT_HASHES

FEATURE = TextFeature(name="text", salt="0123456789abcdef")
_TAIL = 20_000
#: Up to this many users are simulated one by one. Past it, a tally is the scheme's own draw.
MOST_BY_USER = 20_000


@cache
def design(epsilon: float) -> QuestionnaireDesign:
    spec = CollectionSpec(name="study", features=[FEATURE], epsilon=epsilon)
    return QuestionnaireDesign(complete(spec))


@cache
def _vocabulary() -> tuple[list[str], Integers]:
    strings = [f"string {index}" for index in range(2 * _TAIL)]
    return strings, np.array([FEATURE.buckets_of(text) for text in strings])


@dataclass(frozen=True)
class Population:
    """Strings with their shares. The first ones are the candidates."""

    candidates: list[str]
    shares: Floats
    buckets: Integers

    @classmethod
    def of(cls, shape: str, count: int, rng: np.random.Generator) -> "Population":
        """Strings drawn afresh, so that each population has its own collisions.

        `uniform`: the candidates have all users, equally. `skewed`: Zipf's law over 20,000 strings,
        whose most popular are the candidates. `spiky`: one candidate has 50%, one unnamed string
        30%, and the others follow Zipf's law. `sparse`: at most three candidates have all users.
        `unnamed`: Zipf's law over 20,000 strings, none of them a candidate.
        """
        zipf = 1 / np.arange(1, _TAIL + 1)
        zipf /= zipf.sum()
        shares = {
            "uniform": np.ones(count),
            "skewed": zipf,
            "spiky": np.insert(np.append(0.5, 0.2 * zipf), count, 0.3),
            "sparse": np.append([0.7, 0.2, 0.1], np.zeros(count))[:count],
            "unnamed": np.append(np.zeros(count), zipf),
        }[shape]
        strings, buckets = _vocabulary()
        chosen = rng.choice(len(strings), len(shares), replace=False)
        return cls([strings[at] for at in chosen[:count]], shares / shares.sum(), buckets[chosen])

    @property
    def truth(self) -> Floats:
        """The candidates' shares."""
        return self.shares[: len(self.candidates)]

    def tally(self, epsilon: float, reports: int, rng: np.random.Generator) -> Tally:
        tables = design(epsilon).scheme
        by_hash = [np.bincount(own, self.shares, TEXT_BUCKETS) for own in self.buckets.T]
        scheme = tables.schemes[0]
        if reports > MOST_BY_USER or not isinstance(scheme, MultibitHadamardScheme):
            return tables.draw(by_hash, reports, rng)
        sizes = rng.multinomial(reports, np.full(TEXT_HASHES, 1 / TEXT_HASHES))
        users = (rng.choice(TEXT_BUCKETS, size, p=by_hash[at]) for at, size in enumerate(sizes))
        return tables.join({at: tally_by_user(scheme, own, rng) for at, own in enumerate(users)})


def tally_by_user(
    scheme: MultibitHadamardScheme, types: Integers, rng: np.random.Generator
) -> Tally:
    """Give each user a seed, randomize as a device does, and count as the server does."""
    seeds = rng.integers(2**64, size=len(types), dtype=np.uint64)
    rows = parities.checks_of(seeds, np.zeros_like(types), scheme.bits, scheme.length)
    anchors = (1 << np.arange(scheme.bits)) @ (np.bitwise_count(rows & types) & 1)
    truthful = rng.random(len(types)) < 1 / (1 + (scheme.signals - 1) * np.exp(-scheme.epsilon))
    others = (anchors + rng.integers(1, scheme.signals, len(types))) % scheme.signals
    return scheme.tally(seeds, np.where(truthful, anchors, others))
