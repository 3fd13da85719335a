"""Decide what each column of a table is for, from its header, unit, values and neighbours."""

from dataclasses import replace

import numpy as np

from drsim.data.guessing import single_column
from drsim.data.guessing.channels import Site
from drsim.data.guessing.chosen_columns import all_columns, chosen_columns, matching_columns
from drsim.data.guessing.columns import NOT_READ, Roles, Sample
from drsim.data.guessing.findings import Findings, Request
from drsim.data.guessing.label_columns import describe_rows, hidden_ids, holds_labels
from drsim.data.guessing.quantities import assign_quantities, choose_or_note_fault
from drsim.data.guessing.questions import ask_of_columns
from drsim.data.guessing.row_labels import with_meanings
from drsim.data.options import Notes, ReadOptions, listing
from drsim.data.reading.dated import Dated
from drsim.data.reading.labels import labels_of
from drsim.data.tidy_tables import is_own_table
from drsim.errors import spell


def find_columns(
    dated: Dated, wall: np.ndarray, request: Request, options: ReadOptions, notes: Notes
) -> Findings:
    table, findings, sample = dated.table, Findings(), Sample(dated, wall, options)
    roles = Roles(table.source, findings.load_notes)
    everything = all_columns(table, options)
    roles.set((everything[j] for j in dated.timing), NOT_READ, "it tells the time again")
    roles.set((everything[j] for j in dated.columns), "time", "its cells are dates or times")
    rest = [column for column in everything if column.index not in dated.timing]
    if request.quantity == "load" and not options.column and is_own_table(dated, rest):
        roles.set(rest, "load", "drsim wrote this table of meters")
        findings.sites, findings.roles = [Site(c.name, [c]) for c in rest], roles.listed()
        return findings

    named = {j for name in options.column for j in matching_columns(table, name, exact=True)}
    rest += [everything[j] for j in sorted(named & dated.timing - set(dated.columns))]
    given_key = (
        table.find(options.meter_column, spell("--meter-column")) if options.meter_column else None
    )
    texts = [
        c for c in rest if c.index == given_key or (c.index not in named and holds_labels(dated, c))
    ]
    numbers = [c for c in rest if c not in texts] if texts else rest
    if request.quantity != "value":
        ids = hidden_ids(dated, [c for c in numbers if c.index not in named])
        texts, numbers = texts + ids, [c for c in numbers if c not in ids] if ids else numbers
    roles.set(texts, NOT_READ, "it is text or an id, which tells no rows apart")
    findings.labels = [
        with_meanings(labels_of(table, c.index), options.export_column) for c in texts
    ]
    bands = single_column.find_bands(
        findings.labels, [everything[j] for j in named], numbers, table, request.quantity, options
    )
    numbers = describe_rows(numbers, named, given_key, bands, findings, sample, roles)
    if findings.key and given_key is None:
        notes.guess(
            f"'{findings.key.header}' says whose each row is ({spell('--meter-column')}).", "meter"
        )
    sample = replace(sample, key=findings.key)

    chosen = chosen_columns(numbers, table, options)
    if request.quantity == "value":
        choose_or_note_fault(
            findings,
            "value",
            single_column.own_series,
            chosen or numbers,
            request.name,
            sample,
            roles,
        )
    else:
        assign_quantities(numbers, chosen, bands, findings, request, sample, roles)
    findings.roles, findings.ruled_out = roles.listed(), roles.ruled_out
    ask_of_columns(findings, numbers, sample, roles)
    if left_out := [role.column for role in findings.roles if role.taken_for == NOT_READ]:
        notes.guess(f"Not read: {listing(left_out)} ({spell('--column')}).", "roles")
    return findings
