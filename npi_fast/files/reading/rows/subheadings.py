"""A header of two rows, such as Tests over Passed and Failed, as one."""

from itertools import chain, islice

from npi_fast.errors import warn
from npi_fast.files.cells import is_numeric, is_placeholder, listed, text_at
from npi_fast.files.reading.formats.text_sheets import UnreadableRowError
from npi_fast.files.reading.rows.headings import is_counting_unit, meaning_of, plain_heading
from npi_fast.files.sheets import Sheet


def _quantity(text: str) -> str | None:
    meaning = meaning_of(text)
    return meaning and meaning.quantity


def with_subheadings(sheet: Sheet, name: str) -> Sheet:
    """Unchanged, unless the row under the header tells apart columns which that does not."""
    try:
        first = list(islice(sheet.rows, 1))
    except UnreadableRowError as error:
        raise ValueError(f"{name}, {error}") from None
    unchanged = sheet._replace(rows=chain(first, sheet.rows))
    if not first or not first[0] or any(map(is_numeric, first[0])):
        return unchanged
    places = range(max(len(sheet.header), len(first[0])))
    above, below = ([text_at(row, place) for place in places] for row in (sheet.header, *first))
    if any(map(is_placeholder, below)) or (
        below[0] not in ("", above[0]) and not _quantity(below[0])
    ):
        return unchanged
    spanned = {
        place for place in places[1:] if below[place] and below[place - 1] and not above[place]
    }
    renamed = {
        place
        for place, (heading, text) in enumerate(zip(above, below, strict=True))
        if _quantity(text) not in (None, _quantity(heading))
        and not (_quantity(heading) and is_counting_unit(plain_heading(text)))
    }
    if not spanned and not renamed:
        return unchanged
    header, group = [], ""
    for place, (heading, text) in enumerate(zip(above, below, strict=True)):
        group = group if place in spanned else heading
        if text in ("", heading) or _quantity(text) == _quantity(heading) is not None:
            header.append(heading)
        elif place in renamed or not group:
            header.append(text)
        else:
            header.append(
                f"{group} {text}" if {place, place + 1} & spanned else f"{group} ({text})"
            )
    rows = f"rows {sheet.first_row - 1} and {sheet.first_row}"
    warn(f"{name}: {rows} were read as one header: {listed(header)}")
    return sheet._replace(header=header, first_row=sheet.first_row + 1)
