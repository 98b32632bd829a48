"""What each column of a log stands for."""

from dataclasses import dataclass, field

from ...tables.body import Body


@dataclass
class Roles:
    """The columns that have been given a role so far."""

    columns: dict[str, int] = field(default_factory=dict)
    """The main column of each role. Every log has a user and a file. It may have a weight, a time,
    a size, a rating, the "hour" of a date, the "file id" beside a title, and the roles of
    `web_columns`."""
    spans: dict[str, list[int]] = field(default_factory=dict)
    """All the columns, in order, of each role that is read from several."""
    guessed: set[str] = field(default_factory=set)
    """Roles given on the evidence of the first rows alone, to be checked on all."""
    optional: set[str] = field(default_factory=set)
    """Roles that nobody asked for, and that are dropped if their column cannot be read."""

    @property
    def taken(self) -> set[int]:
        """The columns that have a role."""
        return {column for role in self.columns for column in self.span(role)}

    def free(self, body: Body) -> list[int]:
        taken = self.taken
        return [column for column in range(body.width) if column not in taken]

    def span(self, role: str) -> list[int]:
        """All the columns of a role, in order."""
        return self.spans.get(role) or [self.columns[role]]

    def give(self, role: str, columns: list[int]) -> None:
        """Give a role to one column or to several, of which the first is its main one."""
        self.columns[role], self.spans[role] = columns[0], columns

    def offer(self, role: str, columns: list[int]) -> None:
        """Give an open role to the first of these columns that is free, as an optional one."""
        free = [column for column in columns if column not in self.taken]
        if free and role not in self.columns:
            self.columns[role] = free[0]
            self.optional.add(role)
