"""The settings of the paper's algorithm."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, field_validator

from jaxdpcc.algorithms.settings import CloningSettings, VariationSettings, not_all_zero
from jaxdpcc.core.validation import NonNegative, Whole
from jaxdpcc.grouping.settings import GroupingSettings
from jaxdpcc.parallel.allocation import Island, list_islands


class PaperSettings(GroupingSettings, CloningSettings, VariationSettings):
    omega: Annotated[tuple[NonNegative, NonNegative], AfterValidator(not_all_zero)] = (1, 6)
    """The weights of a subpopulation and of the archive, as `"1:6"` or `[1, 6]`."""
    allocation: Literal["ranks", "evaluations"] = "ranks"
    """Whether omega divides only the ranks, as in the paper, or also the offspring. By default it
    is `ranks` for `dpccmolsia`, and `evaluations` for `dpccmolsia-plus`."""
    cloning: bool = True
    """If false, every member of the archive has one offspring."""
    exchange: bool = True
    """If false, the islands never meet."""
    merge_every: Whole = Field(default=0, ge=0)
    """At this interval of generations, the best solutions of all islands replace every island. The
    authors' program uses 30, and 0 is never."""

    def islands(self, groups: list[int], n_starts: int = 0) -> tuple[Island, ...]:
        """Return the islands of populations with these numbers of groups."""
        return list_islands(groups, self.population, self.omega, self.allocation)

    def idle(self, on_terrain: bool) -> set[str]:
        return super().idle(on_terrain) | self.idle_for_grouping()

    def neutral(self) -> set[str]:
        return {"memory_mb", "omega"} if self.allocation == "ranks" else {"memory_mb"}

    @field_validator("omega", mode="before")
    @classmethod
    def _split_ratio(cls, value: Any) -> Any:
        if isinstance(value, str) and value.count(":") == 1:
            return value.split(":")
        if isinstance(value, list | tuple) and len(value) == 2:
            return value
        raise ValueError('give subpopulation and archive weights, such as "1:6" or [1, 6]')
