"""Which column of a trace is which: as --contact-columns says, by name, or else by place."""

from ...common.errors import InputError
from ...tables.cells.times import is_date
from .roles import FORMS, INTERVALS, POSITIONS, ROLES, SCANS, SLOTS, STATES, TIMES, Roles, assigned
from .sample import TraceSample


class UnclearColumnsError(InputError):
    """A guess at the columns was refused. The reader adds advice on how to name them."""


class TraceColumns:
    """One reading of a table: its `roles`, and the `doubts` that have been noted about it.

    `given` are the roles of --contact-columns. Without them the reading is a guess, from the
    header's names or the columns' places. If there is no guess, `roles` is empty.
    """

    def __init__(self, sample: TraceSample, given: list[str], expects_positions: bool) -> None:
        self._sample, self._body, self._is_given = sample, sample.body, bool(given)
        self.doubts: list[str] = []
        self._named, body = sample.named, sample.body
        if body.margin + len(given) > body.width:
            raise body.table.error(f"--contact-columns names more columns than {body.first_row}")
        if given:
            places = list(enumerate(given, body.margin))
            self._named = {role: [n for n, each in places if each == role] for role in ROLES}
        # A person, a place and one time may be a scan, or the start of a stay of any length.
        forms = [form for form in POSITIONS * expects_positions + FORMS if given or form != SCANS]
        found = (each for form in forms if len(each := assigned(form, self._named)) == len(form))
        self.roles = next(found, {}) if given or body.names else self._by_place(expects_positions)

    def check_guess(self) -> None:
        """Refuse a guess that the first rows speak against."""
        self._check_other_columns()
        if self.roles:
            self.judge(self._sample.doubt(self.roles))

    def judge(self, doubt: str, refuses: bool = True) -> None:
        """Refuse a guess because of a doubt. For columns that the user named, only note it."""
        if not doubt:
            return
        if refuses and not self._is_given:
            error = self._body.table.error(f"read as {self.spelled(self.roles)}, {doubt}")
            raise UnclearColumnsError(str(error))
        self.doubts.append(doubt)

    def with_times_joined(self, roles: Roles) -> dict[str, list[int]]:
        """The columns to read for each role: two for a date with its time of day, or else one.

        A column of days gives way to a finer time. If a guess leaves one unread, it stands under
        the key "day", so that times which start again each day can be noticed.
        """
        kinds, places = self._sample.kinds, {role: [column] for role, column in roles.items()}
        titled = [n for n in self._named.get("day", []) if kinds[n] not in ("unix", "date")]
        coarse = [n for n, kind in enumerate(kinds) if kind == "day" or n in titled]
        days = [n for n in coarse if kinds[n] == "day" or is_date(self._sample.cells[n][0])]
        for role, column in ((role, roles[role]) for role in TIMES if role in roles):
            rivals = self._named[role] + self._named.get("finer", []) * (role == "t")
            rivals += [column + 1] * (column + 1 in self._sample.clocks and not self._is_given)
            rivals = [
                column,
                *(n for n in rivals if n not in roles.values() and kinds[n] != "word"),
            ]
            places[role] = [finest := min(rivals, key=coarse.__contains__)]
            if days and kinds[finest] == "clock":
                places[role].insert(0, next((n for n in rivals if n in days), days[0]))
        unread = [n for n in coarse if not any(n in each for each in places.values())]
        return places | ({"day": unread[:1]} if unread and not self._is_given else {})

    def _check_other_columns(self) -> None:
        """Refuse the table if a column that is left out changes what the rows mean."""
        body, roles = self._body, self.roles
        is_sighting = roles.keys().isdisjoint({"end", "duration", "x", "latitude"})
        for column in (n for n in self._sample.columns if n not in roles.values()):
            cells, label = self._sample.cells[column], body.label(column)
            if is_sighting and len(set(cells)) == 2 and all(map(STATES.fullmatch, cells)):
                raise body.table.error(
                    f"{label} says when contacts begin and end; give each contact one row with "
                    "its start and end, or write events such as `10.5 CONN 1 2 up`"
                )
            is_area = "place" in roles and column in self._named["area"]
            if is_area and self._sample.varies(column, by=roles["place"]):
                raise body.table.error(
                    f"the same {body.label(roles['place'])} is in more than one {label}; join the "
                    f"two in a column, or ignore it with --contact-columns {self.spelled(roles)}"
                )

    def _by_place(self, expects_positions: bool) -> Roles:
        """Guess one of the usual orders, for a table without a header. Others are only advised."""
        sample, form = self._sample, SLOTS
        columns, kinds, are_times = sample.columns, sample.kinds, sample.are_times
        if len(columns) > 3 and kinds[columns[3]] != "word" != kinds[columns[2]]:
            first, _, third, fourth = columns[:4]
            is_in_order = sample.in_order(third, fourth) > 0.6 and not sample.is_far_larger(first)
            if kinds[third] in ("day", "date") and not are_times[first]:
                form = INTERVALS[0 if are_times[fourth] else 1]
            elif expects_positions or sample.lists_everyone():
                form = POSITIONS[0]
            elif (is_in_order and not are_times[first]) or kinds[first] == "word":
                form = INTERVALS[0]
            elif kinds[third] == "fraction":
                form = POSITIONS[0]
        return dict(zip(form, columns, strict=False)) if len(columns) > 2 else {}

    def spelled(self, roles: Roles) -> str:
        """Write a reading as the value of --contact-columns that asks for it."""
        by_role = self.with_times_joined(roles)
        names = {n: r for r, columns in by_role.items() if r != "day" for n in columns}
        return ",".join(names.get(n, "skip") for n in range(self._body.margin, self._body.width))
