"""`Analyst`: one method for each route that an admin or an analyst calls."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import httpx
from pydantic import TypeAdapter, ValidationError

from hushtally_client._analyst.connection import Connection
from hushtally_shared.admin import (
    Caller,
    CollectionPage,
    CollectionSummary,
    MechanismInfo,
    MechanismList,
    NewToken,
    Role,
    Stats,
    StoredCandidates,
    TokenInfo,
    Tokens,
)
from hushtally_shared.arguments import (
    CandidatesLike,
    FeaturesLike,
    QuantilesLike,
    SliceLike,
    candidate_list,
    feature_list,
    quantile_list,
    slice_fields,
)
from hushtally_shared.collection_plans import CollectionPlan
from hushtally_shared.definition import CollectionSpec, Definition
from hushtally_shared.displayable import ResultList
from hushtally_shared.mechanisms import Mechanism
from hushtally_shared.models import Name
from hushtally_shared.questionnaire_weights import match_constraint, match_expected
from hushtally_shared.questions import Constraint, EstimateMethod, Goal
from hushtally_shared.results import Estimate, Overview, Plan, TestResult
from hushtally_shared.weights import has_labels

_Fields = Mapping[str, Any]
_NAME: TypeAdapter[str] = TypeAdapter(Name)
_SET_BY_SERVER = frozenset({"state", "fingerprint", "reports"})
_log = logging.getLogger("hushtally_client.analyst")


class Analyst:
    """Manages collections and tokens, and asks for estimates and tests.

    Wherever a model is taken, so is a dict of its fields. docs/analyst.md has examples.

    Parameters
    ----------
    url : str
        The server, with any path prefix.
    token : str or None
        An admin's or an analyst's token.
    timeout : float
        The longest wait for the server, in seconds. Nothing is retried.
    transport : httpx.BaseTransport, optional
        Makes the requests. The default follows the environment's proxies and certificates.

    Raises
    ------
    ApiError
        From any method, if the server refuses the request.
    Unreachable
        If no answer comes, or one that is not Hushtally's. The constructor raises it if a proxy
        or certificate setting that applies to `url` cannot be used.
    """

    def __init__(
        self,
        url: str,
        *,
        token: str | None,
        timeout: float = 120.0,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        self._server = Connection(url, token, timeout, transport)

    def create_collection(self, spec: CollectionSpec | _Fields) -> Definition:
        """Create a collection, and log a warning if a feature has no `other` label.

        Parameters
        ----------
        spec : CollectionSpec or dict
            Its name, features and ε, and perhaps its groups, tables, mechanism and enrollment.

        Returns
        -------
        Definition
            The spec with its mechanisms, tables and salts filled in, and its fingerprint.
        """
        definition = self._server.ask(Definition, "POST", "/v1/collections", _spec_fields(spec))
        if lacking := [f.name for f in definition.label_features if f.other is None]:
            _log.warning(
                "Collection %r has no `other` label for %s. A device with an unlisted value sends "
                "nothing, and that silence is not private. Before devices report, create it again "
                "with `other` set to the label that stands for any unlisted value.",
                definition.name,
                ", ".join(map(repr, lacking)),
            )
        return definition

    def list_collections(self) -> ResultList[CollectionSummary]:
        """Every collection with its number of reports, by name."""
        pages = [self._server.ask(CollectionPage, "GET", "/v1/collections")]
        while pages[-1].next is not None:
            query = _query({"after": pages[-1].next})
            pages.append(self._server.ask(CollectionPage, "GET", f"/v1/collections{query}"))
        listed = [each for page in pages for each in page.collections + page.questionnaires]
        return ResultList(CollectionSummary, sorted(listed, key=lambda each: each.name))

    def get_collection(self, name: str) -> Definition:
        """A collection's definition. This needs no token."""
        return self._server.ask(Definition, "GET", _collection(name))

    def close_collection(self, name: str) -> Definition:
        """Stop taking reports, for good. Those already in can still be analysed."""
        return self._server.ask(Definition, "POST", f"{_collection(name)}/close")

    def delete_collection(self, name: str) -> None:
        """Erase a collection with all its reports."""
        self._server.delete(_collection(name))

    def get_candidates(self, name: str) -> dict[str, list[str]]:
        """The strings that the server keeps for each text feature, by the feature's name."""
        path = f"{_collection(name)}/candidates"
        return self._server.ask(StoredCandidates, "GET", path).candidates

    def set_candidates(
        self, name: str, feature: str, candidates: CandidatesLike
    ) -> dict[str, list[str]]:
        """Replace the strings that are looked for in a text feature when a question names none.

        Parameters
        ----------
        name : str
            The collection.
        feature : str
            One of its text features.
        candidates : str, or list, tuple, set or Series of str
            They are found in earlier reports too. An empty list erases the stored one.

        Returns
        -------
        dict
            The stored strings of each text feature.
        """
        body = {"feature": feature, "candidates": candidate_list(candidates)}
        path = f"{_collection(name)}/candidates"
        return self._server.ask(StoredCandidates, "PUT", path, body).candidates

    def overview(self, name: str, *, slice: SliceLike | None = None) -> Overview:
        """Estimate every feature, each by itself.

        Parameters
        ----------
        name, slice
            As in `estimate`.

        Returns
        -------
        Overview
            Its `estimates` has one for each feature, in order. Text is read for the stored
            candidates.
        """
        body = {"slice": slice_fields(slice) or None}
        return self._server.ask(Overview, "POST", f"{_collection(name)}/overview", body)

    def estimate(
        self,
        name: str,
        *,
        method: EstimateMethod | None = None,
        features: FeaturesLike | None = None,
        slice: SliceLike | None = None,
        constraints: Iterable[Constraint | _Fields] | None = None,
        candidates: CandidatesLike | None = None,
        quantiles: QuantilesLike | None = None,
    ) -> Estimate:
        """Estimate the share of each combination of labels.

        Parameters
        ----------
        name : str
            The collection.
        method : {"mle", "projected", "unbiased"}, optional
            The server's default is "projected" with `features` and no `constraints`, else "mle".
        features : str or list of str, optional
            The features to keep. The default is all. A single flag is named as in "used:sync".
        slice : str, Slice or dict, optional
            A group's name, or any of `group`, `since` and `until`. The default is every report.
        constraints : list of Constraint or dict, optional
            Linear bounds on the shares. In a dict, `coefficients` may carry labels.
        candidates : str, or list, tuple, set or Series of str, optional
            For a text feature: the strings to look for. The default is the server's list.
        quantiles : float or list of float, optional
            For a number. The default is 0.25, 0.5, 0.75 and 0.9.

        Returns
        -------
        Estimate
            A cell for each combination, with its 95% interval. A number adds `mean`, `quantiles`,
            `missing` and `cumulative`, and text adds `rest`.
        """
        kept = feature_list(features)
        body = {
            "method": method,
            "features": kept,
            "slice": slice_fields(slice) or None,
            "constraints": None if constraints is None else self._by_type(name, kept, constraints),
            "candidates": candidate_list(candidates),
            "quantiles": quantile_list(quantiles),
        }
        return self._server.ask(Estimate, "POST", f"{_collection(name)}/estimate", body)

    def test_identity(
        self,
        name: str,
        expected: Any,
        *,
        features: FeaturesLike | None = None,
        slice: SliceLike | None = None,
        method: str = "auto",
        significance: float = 0.05,
        distance: float | None = None,
        candidates: CandidatesLike | None = None,
    ) -> TestResult:
        """Test whether the population departs from an expected distribution.

        Parameters
        ----------
        name : str
            The collection.
        expected : "uniform", dict, Series, DataFrame or list
            Weights, which need not add up to 1. Those that carry labels are matched by label, as
            in `hushtally_shared.weights.match_weights`. A list holds numbers in type order, or a
            `CellWeight` for each cell. For a whole flags feature they are the share of users who
            have each label. For a text feature their strings are the candidates.
        features : str or list of str, optional
            The features to keep. The default is those that `expected` names, or else all.
        slice : str, Slice or dict, optional
            As in `estimate`.
        method : str
            "auto", or one of the paper's testers.
        significance : float
            The chance of a false alarm that is accepted.
        distance : float, optional
            For the paper's testers: the total-variation distance to look for.
        candidates : optional
            As in `estimate`, where `expected` names no strings.

        Returns
        -------
        TestResult
            The p-value, a summary, and after a rejection the cells that depart most.
        """
        kept, strings = feature_list(features), candidate_list(candidates)
        warnings: list[str] = []
        if has_labels(expected):
            matched = match_expected(expected, self.get_collection(name), kept, strings)
            kept, expected, warnings, strings = matched
        body = {
            "expected": expected,
            "features": kept,
            "slice": slice_fields(slice) or None,
            "method": method,
            "significance": significance,
            "distance": distance,
            "candidates": strings,
        }
        result = self._test(name, "identity", body)
        return result.model_copy(update={"warnings": warnings + result.warnings})

    def test_independence(
        self,
        name: str,
        *,
        features: FeaturesLike | None = None,
        slice: SliceLike | None = None,
        method: str = "auto",
        significance: float = 0.05,
        distance: float | None = None,
    ) -> TestResult:
        """Test whether the features are related.

        Parameters
        ----------
        name, features, slice
            As in `estimate`. At least two features must be kept.
        method, significance, distance
            As in `test_identity`.

        Returns
        -------
        TestResult
            The p-value, a summary, and after a rejection the cells that depart most.
        """
        body = {
            "features": feature_list(features),
            "slice": slice_fields(slice) or None,
            "method": method,
            "significance": significance,
            "distance": distance,
        }
        return self._test(name, "independence", body)

    def test_two_sample(
        self,
        name: str,
        a: SliceLike,
        b: SliceLike,
        *,
        features: FeaturesLike | None = None,
        significance: float = 0.05,
        candidates: CandidatesLike | None = None,
    ) -> TestResult:
        """Test whether two slices differ.

        Parameters
        ----------
        name, features, candidates
            As in `estimate`.
        a, b : str, Slice or dict
            Two groups' names, or any two slices that do not overlap.
        significance : float
            The chance of a false alarm that is accepted.

        Returns
        -------
        TestResult
            The p-value, a summary, and after a rejection the cells that differ most. A number
            adds `mean_difference`.
        """
        body = {
            "a": slice_fields(a),
            "b": slice_fields(b),
            "features": feature_list(features),
            "significance": significance,
            "candidates": candidate_list(candidates),
        }
        return self._test(name, "two-sample", body)

    def stats(self, name: str, *, slice: SliceLike | None = None) -> Stats:
        """Reports by day and group, and refusals by reason."""
        query = _query(slice_fields(slice))
        return self._server.ask(Stats, "GET", f"{_collection(name)}/stats{query}")

    def export(
        self, name: str, *, slice: SliceLike | None = None, definition: bool = False
    ) -> Iterator[str]:
        """Download the reports as CSV.

        Parameters
        ----------
        name, slice
            As in `estimate`.
        definition : bool
            Whether the first line holds the collection's definition, without which the reports
            have no meaning. `hushtally_server.analysis.load_export` reads both.

        Yields
        ------
        str
            Pieces of the text, which are fetched as they are consumed.
        """
        query = _query(slice_fields(slice) | ({"definition": "true"} if definition else {}))
        yield from self._server.download_csv(f"{_collection(name)}/export{query}")

    def plan(
        self,
        *,
        sizes: Sequence[int],
        epsilon: float,
        goal: Goal,
        distance: float | None = None,
        reports: int | None = None,
        margin: float | None = None,
        features: int | Sequence[int] | None = None,
        shares: Iterable[Iterable[float] | Mapping[Any, float] | None] | None = None,
        mechanism: str | Mechanism | _Fields | None = None,
        power: float = 0.8,
        significance: float = 0.05,
    ) -> Plan:
        """Find the users that a goal needs, or what a number of users can show.

        Parameters
        ----------
        sizes : list of int
            The number of labels of each feature.
        epsilon : float
            The privacy parameter.
        goal : {"estimate", "identity", "independence", "two-sample"}
            The question that will be asked.
        distance, reports, margin : optional
            Exactly one of: the total-variation distance to find, the number of users, or for an
            estimate the half-width of each 95% interval.
        features : int or list of int, optional
            The features that the question will keep, as indices into `sizes`.
        shares : list, optional
            For each kept feature, the weights that you expect, or None for uniform.
        mechanism : str, Mechanism or dict, optional
            Plan for this mechanism alone.
        power, significance : float
            For a test: the chance of finding the change, and that of a false alarm.

        Returns
        -------
        Plan
            The mechanisms that can serve the goal, best first.
        """
        if shares is not None:
            # A plan knows no labels, and its answer does not depend on their order.
            shares = [each.values() if isinstance(each, Mapping) else each for each in shares]
        body = {
            "sizes": sizes,
            "epsilon": epsilon,
            "goal": goal,
            "distance": distance,
            "reports": reports,
            "margin": margin,
            "features": [features] if isinstance(features, int) else features,
            "shares": shares,
            "mechanism": {"kind": mechanism} if isinstance(mechanism, str) else mechanism,
            "power": power,
            "significance": significance,
        }
        return self._server.ask(Plan, "POST", "/v1/plan", body)

    def plan_collection(
        self,
        spec: CollectionSpec | _Fields,
        *,
        reports: int | None = None,
        margin: float | None = None,
        goal: Goal | None = None,
        features: FeaturesLike | None = None,
        distance: float | None = None,
        power: float | None = None,
        significance: float | None = None,
    ) -> CollectionPlan:
        """Find the margin that each feature of a collection will have, or the users that it needs.

        Parameters
        ----------
        spec : CollectionSpec or dict
            As for `create_collection`, or a definition. Nothing is created.
        reports, margin : optional
            One of: the number of users, or the half-width that each 95% interval should have.
        goal : {"estimate", "identity", "independence", "two-sample"}, optional
            A test to plan as well. The default is "estimate".
        features : str or list of str, optional
            The features to estimate, or those of the test. The default is all.
        distance : float, optional
            For a test: the total-variation distance to find. It may stand in for `reports`.
        power, significance : float, optional
            As in `plan`, with the same defaults.

        Returns
        -------
        CollectionPlan
            Each feature's margin and reports, and the tables as the server would complete them.
        """
        body = {
            "spec": _spec_fields(spec),
            "reports": reports,
            "margin": margin,
            "goal": goal,
            "features": feature_list(features),
            "distance": distance,
            "power": power,
            "significance": significance,
        }
        return self._server.ask(CollectionPlan, "POST", "/v1/plan/collection", body)

    def list_mechanisms(self) -> ResultList[MechanismInfo]:
        """The mechanisms that the server knows, with their limits and abilities."""
        answer = self._server.ask(MechanismList, "GET", "/v1/mechanisms")
        return ResultList(MechanismInfo, answer.mechanisms)

    def create_token(self, role: Role, *, name: str | None = None) -> NewToken:
        """Make a token. This answer is the only one that shows it."""
        return self._server.ask(NewToken, "POST", "/v1/tokens", {"role": role, "name": name})

    def list_tokens(self) -> ResultList[TokenInfo]:
        """The tokens in force, without their secrets."""
        return ResultList(TokenInfo, self._server.ask(Tokens, "GET", "/v1/tokens").tokens)

    def revoke_token(self, id: str) -> None:
        """End a token's access."""
        if not id.replace("-", "").replace("_", "").isalnum():
            raise ValueError(f"{id!r} is not the id of a token")
        self._server.delete(f"/v1/tokens/{id}")

    def me(self) -> Caller:
        """The role of this token."""
        return self._server.ask(Caller, "GET", "/v1/me")

    def close(self) -> None:
        """Release the connections."""
        self._server.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _test(self, name: str, test: str, body: _Fields) -> TestResult:
        return self._server.ask(TestResult, "POST", f"{_collection(name)}/tests/{test}", body)

    def _by_type(
        self, name: str, kept: list[str] | None, constraints: Iterable[Constraint | _Fields]
    ) -> list[Constraint | _Fields]:
        """The constraints, with any coefficients that carry labels put into type order."""
        definition = None
        ordered = []
        for bound in constraints:
            if isinstance(bound, Mapping) and has_labels(bound.get("coefficients")):
                definition = definition or self.get_collection(name)
                coefficients = match_constraint(bound["coefficients"], definition, kept)
                bound = {**bound, "coefficients": coefficients}
            ordered.append(bound)
        return ordered


def _spec_fields(spec: CollectionSpec | _Fields) -> dict[str, Any]:
    """The fields that an author writes, so that a published definition can serve as a spec."""
    fields = dict(spec).items()
    return {key: item for key, item in fields if key not in _SET_BY_SERVER and item is not None}


def _collection(name: str) -> str:
    try:
        return f"/v1/collections/{_NAME.validate_python(name)}"
    except ValidationError:
        raise ValueError(
            f"{name!r} is not a collection's name, which has only letters, digits, '.', '_' and '-'"
        ) from None


def _query(fields: _Fields) -> str:
    return f"?{httpx.QueryParams(fields)}" if fields else ""
