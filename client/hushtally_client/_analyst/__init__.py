"""The admin's and the analyst's side of the REST API. A device never imports it."""

from hushtally_client._analyst.analyst import Analyst

__all__ = ["Analyst"]
