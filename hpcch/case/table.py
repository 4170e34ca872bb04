"""What all tables of a case share."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

# Strict, so that `true` or "12" is not taken for a number.
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(ge=0, le=1)]


class Table(BaseModel):
    """A table of the case file: unchangeable, and with no unknown key."""

    model_config = ConfigDict(extra="forbid", frozen=True)
