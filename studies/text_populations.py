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
        return cls(
            [strings[at] for at in chosen[:count]],
            shares / shares.sum(),
            buckets.take(chosen, axis=0),
        )

    @classmethod
    def colliding(cls, count: int, rng: np.random.Generator) -> tuple["Population", Integers]:
        """Two popular strings, and candidates that nobody has, which share buckets with them.

        The first candidate has 50% of users, and an unnamed string 30%. Also returns for each
        candidate 1 if it collides with the former, 2 if with the latter, and otherwise 0.
        """
        strings, buckets = _vocabulary()
        order = rng.permutation(len(strings))
        (named, unnamed), others = order[:2], order[2:]
        kinds = np.zeros(len(others), np.int64)
        for kind, popular in ((1, named), (2, unnamed)):
            shared = buckets[others] == buckets[popular]
            kinds[shared.argmax(axis=0)[shared.any(axis=0)]] = kind  # One for each hash.
        colliding, apart = others[kinds > 0], others[kinds == 0][:_TAIL]
        chosen = np.concatenate([[named], colliding, apart, [unnamed]])
        shares = np.concatenate([[0.5], 0 * colliding, np.full(_TAIL, 0.2 / _TAIL), [0.3]])
        population = cls(
            [strings[at] for at in chosen[:count]], shares, buckets.take(chosen, axis=0)
        )
        return population, np.concatenate([[0], kinds[kinds > 0], 0 * apart])[:count]

    @property
    def truth(self) -> Floats:
        """The candidates' shares."""
        return self.shares[: len(self.candidates)]

    def tally(self, epsilon: float, reports: int, rng: np.random.Generator) -> Tally:
        tables = design(epsilon).scheme
        scheme = tables.schemes[0]
        if reports > MOST_BY_USER or not isinstance(scheme, MultibitHadamardScheme):
            by_hash = [np.bincount(own, self.shares, TEXT_BUCKETS) for own in self.buckets.T]
            return tables.draw(by_hash, reports, rng)
        sizes = rng.multinomial(reports, np.full(TEXT_HASHES, 1 / TEXT_HASHES))
        strings = np.split(
            rng.choice(len(self.shares), reports, p=self.shares), sizes.cumsum()[:-1]
        )
        users = (self.buckets[own, at] for at, own in enumerate(strings))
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
