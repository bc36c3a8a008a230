"""From a question to its answer: read one snapshot, then call the analysis."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass

from hushtally_server import analysis
from hushtally_server.analysis.errors import BadQuestion
from hushtally_server.analysis.tally import Integers, ReportSource, Seeds, Tally
from hushtally_server.storage import catalog, scan, tallies
from hushtally_server.storage.catalog import Catalog, Collection
from hushtally_server.storage.schema import day_number
from hushtally_server.storage.tallies import Part
from hushtally_shared.models import Answer
from hushtally_shared.questions import (
    EstimateRequest,
    IdentityRequest,
    IndependenceRequest,
    Slice,
    TwoSampleRequest,
)

Question = EstimateRequest | IndependenceRequest | TwoSampleRequest


@dataclass(frozen=True)
class Asked:
    """A question about the collection that had this name and identity."""

    name: str
    identity: bytes
    question: Question


def part_of(collection: Collection, chosen: Slice | None) -> Part:
    chosen = chosen or Slice()
    if chosen.group not in collection.group_numbers:
        groups = collection.definition.groups
        listed = ", ".join(map(repr, groups[:10])) + (", …" if len(groups) > 10 else "")
        remedy = f"its groups are {listed}" if groups else "it has none, so leave group out"
        raise BadQuestion(f"{collection.definition.name} has no group {chosen.group!r}: {remedy}")
    return Part(
        collection.id,
        None if chosen.group is None else collection.group_numbers[chosen.group],
        None if chosen.since is None else day_number(chosen.since),
        None if chosen.until is None else day_number(chosen.until),
    )


def parts_of(collection: Collection, question: Question) -> list[Part]:
    slices = (
        [question.a, question.b] if isinstance(question, TwoSampleRequest) else [question.slice]
    )
    return [part_of(collection, chosen) for chosen in slices]


def reads_reports(collection: Collection, question: Question) -> bool:
    wants_mle = isinstance(question, EstimateRequest) and question.method == "mle"
    return wants_mle and collection.design.scheme.needs_reports


def answer(collections: Catalog, asked: Asked) -> tuple[tuple[int, ...], Answer]:
    """The number of reports in each of the question's slices, and the answer about them."""
    with ExitStack() as snapshot:
        connection = snapshot.enter_context(collections.database.read())
        collection, _ = collections.find_in(connection, asked.name)
        if collection.identity != asked.identity:
            raise catalog.missing(asked.name)
        parts = parts_of(collection, asked.question)
        size = collection.design.scheme.tally_size
        found = [tallies.read(connection, part, size) for part in parts]

        # The snapshot ends before the solving starts, since SQLite's log grows while it lasts.
        def only_pass() -> Iterator[tuple[Seeds, Integers]]:
            yield from scan.chunks(connection, parts[0], found[0].reports)
            snapshot.close()

        reports = only_pass if reads_reports(collection, asked.question) else None
        if reports is None:
            snapshot.close()
        result = _analyse(collection.design, asked.question, found, reports)
    return tuple(tally.reports for tally in found), result


def _analyse(
    design: analysis.Design, question: Question, found: list[Tally], reports: ReportSource | None
) -> Answer:
    if isinstance(question, EstimateRequest):
        return analysis.estimate(
            design,
            found[0],
            method=question.method,
            features=question.features,
            constraints=question.constraints,
            reports=reports,
        )
    if isinstance(question, TwoSampleRequest):
        return analysis.two_sample_test(
            design, *found, features=question.features, significance=question.significance
        )
    options = question.model_dump(include={"features", "method", "significance", "distance"})
    if isinstance(question, IdentityRequest):
        return analysis.identity_test(design, found[0], question.expected, **options)
    return analysis.independence_test(design, found[0], **options)
