"""What all records have in common."""

from dataclasses import asdict
from typing import Any, Self

from pydantic import BaseModel, ConfigDict

from daemon.base.maps import plain
from meteord_client.messages import JsonMap


class Record(BaseModel):
    """Named fields that mypy checks. Times are Unix seconds, and what is not known is None.

    A record gives back the map that it was made from, with the fields that it does not know and without those that
    were missing. So it can pass between older and newer programs unharmed.
    """

    model_config = ConfigDict(extra="allow", frozen=True, defer_build=True)

    @classmethod
    def from_map(cls, fields: object) -> Self:
        """Raises ValueError."""
        return cls.model_validate(fields)

    @classmethod
    def of(cls, dataclass: Any) -> Self:
        """From another package's dataclass, whose fields have the same names."""
        return cls.model_validate(plain(asdict(dataclass)))

    def to_map(self) -> JsonMap:
        return self.model_dump(exclude_unset=True, by_alias=True)

    def changed(self, **fields: object) -> Self:
        return self.model_copy(update=fields)

    def __or__(self, other: Self) -> Self:
        """With the fields that the other was given."""
        return self.changed(**{name: value for name, value in other if name in other.model_fields_set})
