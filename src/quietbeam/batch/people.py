"""Who takes part in a group test, who is left out and why, and the test's design."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..base.errors import InputError, check_choice
from ..base.types import Array
from ..io.tables import Table, column_name, read_table
from .permutation import LinearModel
from .study import GroupTest, Study


@dataclass(frozen=True)
class Roster:
    """A test's members with their groups, their values by column, and why others are left out."""

    members: dict[str, str]
    values: dict[str, dict[str, float | str]]
    left_out: dict[str, str]

    def without(self, reasons: dict[str, str]) -> "Roster":
        """A copy of the roster without some members."""
        members = {label: group for label, group in self.members.items() if label not in reasons}
        gone = {label: reasons[label] for label in self.members if label in reasons}
        return replace(self, members=members, left_out=self.left_out | gone)

    def counts(self, test: GroupTest) -> list[int]:
        """How many are on each side of the test."""
        groups = list(self.members.values())
        return [*map(groups.count, test.groups)] if test.kind == "two-group" else [len(groups)]

    def model(self, test: GroupTest) -> LinearModel:
        """One row for each member. A design that cannot give an answer is refused."""
        counts = self.counts(test)
        too_few = f"{' and '.join(map(str, counts))} participants with results are too few for"
        if min(counts) < 2 or _relabellings(test, counts) * test.alpha < 1:
            raise InputError(f"{too_few} a p-value of {test.alpha:g}. Add participants.")
        columns = [np.ones(len(self.members))]
        for name in test.covariates:
            columns = [*self._columns(name), *columns]
        if test.kind == "two-group":
            columns.append(np.array([g == test.groups[0] for g in self.members.values()], float))
        elif test.predictor:
            columns += self._columns(test.predictor)
        model = LinearModel(np.transpose(columns))
        if test.covariates and model.freedom < 4:
            raise InputError(f"{too_few} these covariates. Drop some, or add participants.")
        if np.linalg.matrix_rank(model.design / np.abs(columns).max(axis=1)) < len(columns):
            raise InputError(
                "The covariates repeat each other, or what is tested. Drop one of "
                f"{', '.join(test.covariates)}."
            )
        return model

    def _columns(self, name: str) -> list[Array]:
        """Centred numbers; or, of text, a centred indicator for each level but the first."""
        values = np.array([self.values[name][label] for label in self.members])
        if len(levels := np.unique(values)) == 1:
            raise InputError(f"Everyone in the test has the same {name}. Drop it.")
        columns = [values] if values.dtype == float else [values == own for own in levels[1:]]
        return [column - column.mean() for column in columns]


def left_out_lines(left_out: dict[str, str]) -> list[str]:
    """Each reason, with everyone that it holds for."""
    return [
        f"{', '.join(f'sub-{label}' for label in sorted(left_out) if left_out[label] == why)} "
        f"({why})"
        for why in dict.fromkeys(left_out.values())
    ]


def _relabellings(test: GroupTest, counts: list[int]) -> float:
    """How many give different statistics. A two-sided test cannot tell one from its mirror."""
    flips = 2 ** min(sum(counts) - test.is_two_sided, 64)
    if test.kind != "two-group":
        return flips
    return min(flips, math.comb(sum(counts), counts[0]) // (1 + (counts[0] == counts[1])))


def roster_of(study: Study, test: GroupTest, labels: list[str], path: Path | None) -> Roster:
    """The roster of a test, from the participants with recordings and their table."""
    names = [*test.covariates, *filter(None, [test.predictor])]
    table, rows = None, {}
    if path and (path.exists() or study.participants_table) and (test.groups or names):
        table = read_table(path, [["participant_id"]])
        rows = _rows(table, labels)
    if names and not table:
        raise InputError(
            f"{names[0]} needs participants.tsv. Add that file to the data set, or name one as "
            "participants_table."
        )
    roster = Roster(dict.fromkeys(labels, ""), {}, {})
    unlisted = {
        label: f"not in {table.path.name}" for label in labels if table and label not in rows
    }
    if test.groups:
        groups = _groups(study, test, table, rows, labels)
        reasons = {
            label: f"in the group {group}" if group else unlisted.get(label, f"no {test.column}")
            for label, group in groups.items()
            if group not in test.groups
        }
        roster = Roster(groups, {}, {}).without(reasons)
    for name in names:
        assert table
        values = _values(table, name, rows, needs_numbers=name == test.predictor)
        missing = {k: unlisted.get(k, f"no {name}") for k in labels if k not in values}
        roster = replace(roster, values=roster.values | {name: values}).without(missing)
    return roster


def _plain(label: str) -> str:
    """A label as a spreadsheet may leave it: without sub-, case or leading zeros."""
    return re.sub(r"^0+(?=.)", "", re.sub(r"^sub[-_]?", "", label.strip().casefold()))


def _rows(table: Table, labels: list[str]) -> dict[str, int]:
    """Each participant's row: that of their very label, or else the one that plainly means them."""
    written = [cell.strip().removeprefix("sub-") for cell in table.text("participant_id")]
    rows: dict[str, int] = {}
    for at, cell in enumerate(written):
        fitting = [cell] if cell in labels else [k for k in labels if _plain(k) == _plain(cell)]
        if len(fitting) != 1 or (fitting[0] != cell and fitting[0] in written):
            continue
        first = rows.setdefault(fitting[0], at)
        others = (cells for name, cells in table.columns.items() if name != "participant_id")
        if any(cells[first] != cells[at] for cells in others):
            raise InputError(
                f"{table.path}: lines {table.lines[first]} and {table.lines[at]} both describe "
                f"sub-{fitting[0]}, and differ. Keep one."
            )
    return rows


def _groups(
    study: Study, test: GroupTest, table: Table | None, rows: dict[str, int], labels: list[str]
) -> dict[str, str]:
    """Everyone's group, spelled as in the test if only case differs."""
    groups = dict.fromkeys(labels, "")
    if table and (column := table.find(column_name(test.column))):
        cells = table.text(column)
        groups |= {label: cells[at].strip() for label, at in rows.items()}
    groups |= {k: own.group for k, own in study.participants.items() if own.group and k in groups}
    if not any(groups.values()):
        raise InputError(
            f"No participant has a group. Add the column {test.column} to participants.tsv, or "
            "set group under [participants.LABEL]."
        )
    spelled = {name.casefold(): name for name in test.groups}
    groups = {
        label: group if group in test.groups else spelled.get(group.casefold(), group)
        for label, group in groups.items()
    }
    for name in test.groups:
        check_choice("group", name, sorted(set(groups.values()) - {""}))
    return groups


def _values(
    table: Table, name: str, rows: dict[str, int], needs_numbers: bool
) -> dict[str, float | str]:
    """A column's values, for those who have one. It holds numbers if most cells start like one."""
    check_choice("column", column := column_name(name), table.columns)
    cells = [cell.strip().casefold() for cell in table.text(column)]
    cells = ["" if cell in ("na", "nan") else cell for cell in cells]
    values: Iterable[float | str] = cells
    numeric = sum(bool(re.match(r"[-+−.,]?\d", cell)) for cell in cells)
    if needs_numbers or 2 * numeric > sum(map(bool, cells)):
        values = table.numbers(column, missing=np.nan).tolist()
    listed = list(values)
    return {label: listed[at] for label, at in rows.items() if cells[at]}
