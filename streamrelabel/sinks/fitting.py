"""A table made to fit a terminal or a sheet of paper, with every name legible and no figure cut."""

from rich.cells import cell_len

from streamrelabel.sinks.view import Bar, Cell, Table

BAR_WIDTH = 10
#: A name or a heading may be wrapped, but to no fewer characters a line than this.
_LEAST_LINE = 20
_BETWEEN = 2


def fitted(table: Table, width: int, gap: str = " ") -> list[Table]:
    """Leave out the optional columns that do not fit in `width` characters, then go on in further tables.

    `gap` comes between a cell and its note.
    """
    widths, kept, dropped = least_widths(table, gap), list(range(len(table.headings))), []
    for heading in table.optional:
        if heading in table.headings and _total([widths[column] for column in kept]) > width:
            kept.remove(table.headings.index(heading))
            dropped.append(heading)
    labels = kept[: table.labels]
    blocks = [list(labels)]
    for column in kept[table.labels :]:
        if blocks[-1] != labels and _total([widths[each] for each in (*blocks[-1], column)]) > width:
            blocks.append(list(labels))
        blocks[-1].append(column)
    rest = "; ".join(filter(None, [table.rest, f"no room for {', '.join(dropped)}" * bool(dropped)]))
    return [
        Table(
            [table.headings[column] for column in block],
            [[row[column] for column in block] for row in table.rows],
            table.labels,
            rest if block is blocks[-1] else "",
        )
        for block in blocks
    ]


def fits(table: Table, width: int, gap: str = " ") -> bool:
    return _total(least_widths(table, gap)) <= width


def shared_widths(table: Table, width: int, gap: str) -> list[int]:
    """Return the columns' widths, with any room to spare given to the names and then to the headings."""
    widths = least_widths(table, gap)
    for column, (heading, *cells) in enumerate(zip(table.headings, *table.rows, strict=True)):
        whole = max(cell_len(heading), _widest(cells, gap))
        widths[column] = min(whole, widths[column] + max(width - _total(widths), 0))
    return widths


def least_widths(table: Table, gap: str) -> list[int]:
    names, *figures = (_widest([row[n] for row in table.rows], gap) for n in range(len(table.headings)))
    pairs = zip(table.headings, [min(names, _LEAST_LINE), *figures], strict=True)
    return [max(min(cell_len(heading), _LEAST_LINE), cells) for heading, cells in pairs]


def _widest(cells: list[Cell | Bar], gap: str) -> int:
    texts = (
        " " * BAR_WIDTH if isinstance(each, Bar) else each.text + (gap + each.note) * bool(each.note)
        for each in cells
    )
    return max((cell_len(line) for text in texts for line in text.split("\n")), default=0)


def _total(widths: list[int]) -> int:
    return sum(widths) + _BETWEEN * (len(widths) - 1)
