"""The strings that the server looks for in text features, where a question names none."""

from typing import Annotated

from fastapi import APIRouter, Depends

from hushtally_server.api.access import ADMIN, ANALYST
from hushtally_server.api.bodies import Body, Json
from hushtally_server.api.services import ServicesDep
from hushtally_server.storage import candidates
from hushtally_server.storage.catalog import Catalog
from hushtally_server.storage.timeouts import from_database
from hushtally_shared.admin import CandidatesRequest, StoredCandidates

router = APIRouter(prefix="/v1/collections/{name}/candidates", tags=["Collections"])


@router.get("", dependencies=[ANALYST], response_model=StoredCandidates)
async def get_candidates(name: str, services: ServicesDep) -> Json:
    """The stored list of each text feature. It is empty until an admin sets one."""
    return Json(await from_database(_stored, services.catalog, name))


@router.put("", dependencies=[ADMIN], response_model=StoredCandidates)
async def set_candidates(
    name: str,
    request: Annotated[CandidatesRequest, Depends(Body(CandidatesRequest))],
    services: ServicesDep,
) -> Json:
    """Replace one text feature's list. It applies to past reports too, and no device sees it."""
    collection, _ = await from_database(services.catalog.find, name)
    await from_database(
        candidates.replace, services.database, collection, request.feature, request.candidates
    )
    return Json(await from_database(_stored, services.catalog, name))


def _stored(catalog: Catalog, name: str) -> str:
    with catalog.database.read() as connection:
        collection, _ = catalog.find_in(connection, name)
        lists = candidates.read(connection, collection)
    return StoredCandidates(candidates=lists).model_dump_json()
