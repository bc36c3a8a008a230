"""Estimates, tests, plans, and the mechanisms that serve them."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request
from pydantic import Field

from hushtally_server.analysis.schemes import list_mechanisms
from hushtally_server.answering.kinds import KINDS, QuestionKind
from hushtally_server.api.access import ANALYST
from hushtally_server.api.bodies import Body, Json, SliceQuery
from hushtally_server.api.services import ServicesDep
from hushtally_shared import models
from hushtally_shared.admin import MechanismList
from hushtally_shared.questions import (
    EstimateMethod,
    EstimateRequest,
    FeatureNames,
    PlanRequest,
    Slice,
)
from hushtally_shared.results import Estimate, Plan

router = APIRouter(prefix="/v1", tags=["Analyses"], dependencies=[ANALYST])

_NO_REPORTS: dict[int | str, Any] = {409: {"description": "There are no reports to analyse"}}


class EstimateQuery(SliceQuery):
    method: EstimateMethod = Field(
        "mle", description="If absent: projected with features, and otherwise mle"
    )
    features: FeatureNames | None = None


@router.get("/collections/{name}/estimate", response_model=Estimate, responses=_NO_REPORTS)
async def get_estimate(
    name: str, query: Annotated[EstimateQuery, Query()], request: Request, services: ServicesDep
) -> Json:
    """The share of each type, with 95% intervals. Repeat `features` to keep several."""
    chosen = Slice(group=query.group, since=query.since, until=query.until)
    # An absent method is left to EstimateRequest, whose default depends on the features.
    method = query.method if "method" in request.query_params else None
    question = EstimateRequest.model_validate(
        {"method": method, "features": query.features, "slice": chosen}
    )
    return Json(await services.analyses.ask(name, question))


def _add_question_route(kind: QuestionKind[Any]) -> None:
    async def ask(
        name: str,
        question: Annotated[models.Request, Depends(Body(kind.request))],
        services: ServicesDep,
    ) -> Json:
        return Json(await services.analyses.ask(name, question))

    ask.__name__ = kind.operation
    router.post(
        f"/collections/{{name}}/{kind.path}",
        description=kind.description,
        response_model=kind.answer,
        responses=_NO_REPORTS,
    )(ask)


for _kind in KINDS:
    _add_question_route(_kind)


@router.post("/plan", response_model=Plan)
async def plan(
    request: Annotated[PlanRequest, Depends(Body(PlanRequest))], services: ServicesDep
) -> Json:
    """How many users a goal needs, and with which mechanism."""
    return Json(await services.analyses.plan(request))


@router.get("/mechanisms")
async def get_mechanisms() -> MechanismList:
    """The mechanisms that this server knows, with their limits and abilities."""
    return list_mechanisms()
