"""The jobs of an analysis process. A question's job reads one snapshot, then calls the analysis."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import NamedTuple

from hushtally_server import analysis
from hushtally_server.analysis.errors import BadQuestion
from hushtally_server.analysis.tally import Integers, Seeds
from hushtally_server.answering.kinds import Snapshot, kind_of
from hushtally_server.answering.periods import period_warnings
from hushtally_server.answering.tables import counts_needed
from hushtally_server.storage import candidates, scan, tallies
from hushtally_server.storage.catalog import Catalog, Collection, missing
from hushtally_server.storage.schema import day_number
from hushtally_server.storage.tallies import StoredSlice
from hushtally_shared.collection_plans import CollectionPlanRequest
from hushtally_shared.models import Answer, Request
from hushtally_shared.questions import PlanRequest, Slice


class DataVersion(NamedTuple):
    """Everything that can change about a collection and that an answer depends on."""

    # The number of reports in each of the question's slices. Reports are only ever added, so these
    # numbers say exactly which reports an answer is about.
    slice_sizes: tuple[int, ...] = ()
    candidate_digests: frozenset[tuple[int, bytes]] = frozenset()


@dataclass(frozen=True)
class QuestionJob:
    """A question about the collection that had this name and identity when it was asked."""

    name: str
    identity: bytes
    question: Request

    def run(self, catalog: Catalog) -> tuple[DataVersion, Answer]:
        kind = kind_of(self.question)
        with ExitStack() as transaction:
            connection = transaction.enter_context(catalog.database.read())
            collection, _ = catalog.find_in(connection, self.name)
            if collection.identity != self.identity:
                raise missing(self.name)
            design, slices = collection.design, stored_slices(collection, self.question)
            features = kind.features(self.question)
            size, needed = design.scheme.tally_size, counts_needed(design, features)
            found = [tallies.read(connection, each, size, needed) for each in slices]
            stored = candidates.read(connection, collection, features)
            sizes = tuple(tally.reports for tally in found)
            version = DataVersion(sizes, candidates.digests(connection, collection))

            # The transaction ends before the solver starts, as SQLite's log grows while it lasts.
            def read_reports_once() -> Iterator[tuple[Seeds, Integers]]:
                yield from scan.chunks(connection, slices[0], found[0].reports)
                transaction.close()

            reports = read_reports_once if kind.reads_reports(self.question, design) else None
            if reports is None:
                transaction.close()
            answer = kind.analyse(self.question, Snapshot(design, found, reports, stored))
        if warnings := period_warnings(kind.slices(self.question)):
            answer = answer.model_copy(update={"warnings": [*warnings, *answer.warnings]})
        return version, answer


@dataclass(frozen=True)
class PlanJob:
    """A plan, which reads no collection."""

    request: PlanRequest | CollectionPlanRequest

    def run(self, _: Catalog) -> tuple[DataVersion, Answer]:
        if isinstance(self.request, PlanRequest):
            return DataVersion(), analysis.plan(self.request)
        return DataVersion(), analysis.plan_collection(self.request)


Job = QuestionJob | PlanJob


def stored_slices(collection: Collection, question: Request) -> list[StoredSlice]:
    return [stored_slice(collection, chosen) for chosen in kind_of(question).slices(question)]


def stored_slice(collection: Collection, chosen: Slice | None) -> StoredSlice:
    chosen = chosen or Slice()
    if chosen.group not in collection.group_numbers:
        groups = collection.definition.groups
        listed = ", ".join(map(repr, groups[:10])) + (", …" if len(groups) > 10 else "")
        remedy = f"its groups are {listed}" if groups else "it has none, so leave group out"
        raise BadQuestion(f"{collection.definition.name} has no group {chosen.group!r}: {remedy}")
    return StoredSlice(
        collection.id,
        None if chosen.group is None else collection.group_numbers[chosen.group],
        None if chosen.since is None else day_number(chosen.since),
        None if chosen.until is None else day_number(chosen.until),
    )
