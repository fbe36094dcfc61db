"""Truth and location files of the European COVID-19 and FluSight forecast hubs."""

from epifit.datasets.layout import Layout, Measure, first_present, series_named_by
from epifit.datasets.sheet import Sheet

_LOCATION_FILES = ("locations_eu.csv", "locations.csv", "locations_202324.csv")


def recognise(sheet: Sheet, file_name: str) -> Layout | None:
    if not sheet.has("location", "location_name"):
        return None
    levels = (sheet.present("location_name", "location", "abbreviation"),)
    clock = sheet.present("date", "target_end_date")[:1]
    value = first_present(sheet, "value", "observation")
    if not clock and sheet.has("population"):
        return Layout("forecast hub locations", levels=levels, population="population")
    if not (clock and value):
        return None
    flusight = sheet.has("weekly_rate")
    name = "admissions" if flusight else series_named_by(file_name)
    return Layout(
        "FluSight truth" if flusight else "forecast hub truth",
        clock,
        {name: Measure(value, "total" if "cumulative" in file_name.casefold() else "new")},
        levels=levels,
        aggregates=("US",),
        period_days=7 if flusight else None,
        companions=(*_LOCATION_FILES, *(f"../{name}" for name in _LOCATION_FILES)),
    )
