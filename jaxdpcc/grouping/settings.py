"""The settings of an algorithm that has groups of variables."""

from typing import Annotated, Any

from pydantic import Field, field_validator

from jaxdpcc.core.errors import suggestion
from jaxdpcc.core.parts import MayBePart, Part, is_own
from jaxdpcc.core.validation import Section, Whole
from jaxdpcc.grouping.own import as_groups

REDRAWN = ("dynamic", "delta")
# For these, only the number of groups is known at the start. The run draws their members.
DRAWN_IN_RUN = ("random", *REDRAWN)
NAMES = ("analysis", "none", "fixed", *DRAWN_IN_RUN, "blocks")


class GroupingSettings(Section):
    grouping: MayBePart = "analysis"
    """How the variables are divided among the islands: `analysis`, `none`, `fixed`, `random`,
    `dynamic`, `delta` or `blocks`; lists of variables; or your own `module:function`."""
    group_size: Whole = Field(default=111, ge=1)
    """The size up to which small groups are packed together."""
    group_limit: Annotated[Whole, Field(ge=1)] | None = None
    """The analysis splits larger groups. By default this is 1.2 times `group_size`."""
    pack_groups: bool = True
    """If false, each set of interacting variables stays a group of its own, as in the paper's
    section 3.2."""
    regroup_every: Whole = Field(default=10, ge=1)
    """The generations between new groups, for `dynamic` and `delta`."""

    def idle_for_grouping(self) -> set[str]:
        """Return those of the keys above that this grouping does not read."""
        idle = {"group_size", "group_limit", "pack_groups", "regroup_every"}
        if self.grouping == "analysis":
            return {"regroup_every"} if self.pack_groups else idle - {"pack_groups"}
        if self.grouping in REDRAWN:
            return idle - {"group_size", "regroup_every"}
        return idle - {"group_size"} if self.grouping in ("fixed", "random", "blocks") else idle

    @field_validator("grouping")
    @classmethod
    def _known_grouping(cls, value: Any) -> Any:
        if isinstance(value, Part) or is_own(value):
            return value
        if not isinstance(value, str):
            return as_groups(value)
        if value not in NAMES:
            raise ValueError(f"there is no such grouping. {suggestion(value, NAMES)}")
        return value
