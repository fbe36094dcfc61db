"""The New York Times' running totals for the United States, its states and its counties."""

from epifit.datasets.layout import Layout, measures
from epifit.datasets.sheet import Sheet
from epifit.datasets.words import fold


def recognise(sheet: Sheet, file_name: str) -> Layout | None:
    if not sheet.has("date", "cases", "deaths"):
        return None
    # Anyone's file may have just these three columns, so the national file must prove itself.
    national = len(sheet.header) == 3 and [fold(c) for c in sheet.cells(0)] == [
        "20200121",
        "1",
        "0",
    ]
    if national and sheet.cells(min(3, len(sheet.rows) - 1))[1] == "2":
        levels: tuple[tuple[str, ...], ...] = ()
    elif sheet.has("state", "fips"):
        levels = (("state",), ("county", "fips")) if sheet.has("county") else (("state", "fips"),)
    else:
        return None
    return Layout(
        "New York Times",
        ("date",),
        measures(sheet, "total", cases="cases", deaths="deaths"),
        levels=levels,
        listed=int(sheet.has("county")),
        only_region=None if levels else "United States",
        origin="2020-01-31",
        parts_come_and_go=True,
    )
