"""Base classes and field types of every wire model."""

from typing import Annotated, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from hushtally_shared.limits import MAX_LABEL_LENGTH, MAX_NAME_LENGTH


class Request(BaseModel):
    """What a caller writes. An unknown field is refused: it is usually a typo."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class Answer(BaseModel):
    """What the server writes. Unknown fields are ignored, so a newer server may add some."""

    model_config = ConfigDict(extra="ignore", frozen=True, defer_build=True, allow_inf_nan=False)


def _refuse_nul(text: str) -> str:
    # PostgreSQL cannot store this character in text.
    if "\x00" in text:
        raise ValueError("text must not hold a NUL character")
    return text


Item = TypeVar("Item")
# Validation stops at a list's first bad item, or a large body could raise millions of errors.
Items = Annotated[list[Item], Field(fail_fast=True)]

Name = Annotated[
    str, Field(strict=True, max_length=MAX_NAME_LENGTH, pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$")
]
Label = Annotated[
    str, Field(strict=True, min_length=1, max_length=MAX_LABEL_LENGTH), AfterValidator(_refuse_nul)
]
Seed = Annotated[str, Field(strict=True, pattern=r"^[0-9a-fA-F]{16}$"), AfterValidator(str.lower)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Whole = Annotated[int, Field(strict=True)]
