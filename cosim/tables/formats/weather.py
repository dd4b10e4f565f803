"""Weather files: EPW, TMY3, PVGIS and NSRDB, under their own column names and the common ones.

A row of EPW or TMY3 is stamped with the end of its hour. Here its time is the start of that hour, so that a
value held from its time covers the right one.
"""

from dataclasses import replace

import numpy as np

from cosim.errors import InputError
from cosim.tables.clocks import calendar_field
from cosim.tables.formats.layout import Layout, decimal_mark, padded
from cosim.tables.formats.sheet import Sheet
from cosim.tables.grid import Column, Grid
from cosim.tables.stamps import DAY, days_without_years

HOUR = 3600.0
_TMY3_MISSING = -9900
_IRRADIANCE = "W/m2"

# The name in EnergyPlus's data dictionary, the unit, and the least value that means "missing".
# Radiation is in Wh/m2 over an hour, which is the mean irradiance.
_EPW = (
    *((name, "", None) for name in ("Year", "Month", "Day", "Hour", "Minute")),
    ("Data Source and Uncertainty Flags", "", None),
    ("Dry Bulb Temperature", "degC", 99.9),
    ("Dew Point Temperature", "degC", 99.9),
    ("Relative Humidity", "%", 999),
    ("Atmospheric Station Pressure", "Pa", 999999),
    ("Extraterrestrial Horizontal Radiation", _IRRADIANCE, 9999),
    ("Extraterrestrial Direct Normal Radiation", _IRRADIANCE, 9999),
    ("Horizontal Infrared Radiation Intensity", _IRRADIANCE, 9999),
    ("Global Horizontal Radiation", _IRRADIANCE, 9999),
    ("Direct Normal Radiation", _IRRADIANCE, 9999),
    ("Diffuse Horizontal Radiation", _IRRADIANCE, 9999),
    ("Global Horizontal Illuminance", "lx", 999900),
    ("Direct Normal Illuminance", "lx", 999900),
    ("Diffuse Horizontal Illuminance", "lx", 999900),
    ("Zenith Luminance", "cd/m2", 9999),
    ("Wind Direction", "deg", 999),
    ("Wind Speed", "m/s", 999),
    ("Total Sky Cover", "tenths", 99),
    ("Opaque Sky Cover", "tenths", 99),
    ("Visibility", "km", 9999),
    ("Ceiling Height", "m", 99999),
    ("Present Weather Observation", "", None),
    ("Present Weather Codes", "", None),
    ("Precipitable Water", "mm", 999),
    ("Aerosol Optical Depth", "", 0.999),
    ("Snow Depth", "cm", 999),
    ("Days Since Last Snowfall", "d", 99),
    ("Albedo", "", 999),
    ("Liquid Precipitation Depth", "mm", 999),
    ("Liquid Precipitation Quantity", "h", 99),
)

# A common name, its unit where the file states none, and what EPW, TMY3, PVGIS and NSRDB call it.
_COMMON = (
    ("dni", _IRRADIANCE, ("Direct Normal Radiation", "DNI", "Gb(n)")),
    ("ghi", _IRRADIANCE, ("Global Horizontal Radiation", "GHI", "G(h)")),
    ("dhi", _IRRADIANCE, ("Diffuse Horizontal Radiation", "DHI", "Gd(h)")),
    ("temp_air", "degC", ("Dry Bulb Temperature", "Dry-bulb", "T2m", "Temperature")),
    ("temp_dew", "degC", ("Dew Point Temperature", "Dew-point", "Dew Point")),
    ("relative_humidity", "%", ("Relative Humidity", "RHum", "RH")),
    ("wind_speed", "m/s", ("Wind Speed", "Wspd", "WS10m")),
    ("wind_direction", "deg", ("Wind Direction", "Wdir", "WD10m")),
    ("pressure", "Pa", ("Atmospheric Station Pressure", "SP")),
    ("pressure", "mbar", ("Pressure",)),
    ("ghi_infrared", _IRRADIANCE, ("Horizontal Infrared Radiation Intensity", "IR(h)")),
    ("poa_global", _IRRADIANCE, ("G(i)",)),
    ("poa_direct", _IRRADIANCE, ("Gb(i)",)),
    ("poa_sky_diffuse", _IRRADIANCE, ("Gd(i)",)),
    ("poa_ground_diffuse", _IRRADIANCE, ("Gr(i)",)),
)
_BY_OWN_NAME = {own: (common, unit) for common, unit, names in _COMMON for own in names}


def read_epw(sheet: Sheet) -> Grid | None:
    keys = [cells[0].upper() for _, cells in sheet.head[:20]]
    if "LOCATION" not in keys or "DATA PERIODS" not in keys:
        return None
    start = keys.index("DATA PERIODS")
    number, periods = sheet.head[start]
    names, units, codes = zip(*_EPW, strict=True)
    decimal = decimal_mark([cells for _, cells in sheet.head[start + 1 :]], sheet.separator)
    # Older files lack the last three fields.
    grid = sheet.read(Layout(list(names), list(units), number + 1, decimal, ragged=True))
    if grid is None:
        return None
    per_hour = "".join(periods[2:3])
    if per_hour not in map(str, range(1, 61)):
        raise InputError(f'{sheet.path}, row {number}: "{per_hour}" is not a number of rows an hour.')
    period = HOUR / int(per_hour)
    ranges = ((1, 12), (1, 31), (0, 24), (0, 60))
    month, day, hour, minute = (
        calendar_field(grid, c, *r) for c, r in zip(grid.columns[1:5], ranges, strict=True)
    )
    # An hourly file's minute is 0 or 60, as its writer pleased.
    ends = HOUR * (hour - 1) + (HOUR if period == HOUR else 60 * np.where(minute == 0, 60, minute))
    seconds = DAY * days_without_years(month, day) + ends
    clock = Column("time", "s", "time", seconds - seconds[0], grid.columns[0].rows)
    columns = [
        _hour_ending(_named(column if code is None else _without(grid, column, code, np.inf)), period)
        for column, code in zip(grid.columns, codes, strict=True)
    ]
    return replace(grid, columns=columns, clock=clock, period=period)


def read_headed(sheet: Sheet) -> Grid | None:
    """TMY3, PVGIS and NSRDB files, which are told by their header."""
    for index, (number, names) in enumerate(sheet.head[:40]):
        is_tmy3 = names[:2] == ["Date (MM/DD/YYYY)", "Time (HH:MM)"]
        is_pvgis = bool({"time(UTC)", "time"} & {*names} and {"Gb(n)", "G(h)", "G(i)", "Gb(i)"} & {*names})
        is_nsrdb = names[:3] == ["Year", "Month", "Day"] and sheet.head[0][1][:2] == ["Source", "Location ID"]
        if is_tmy3 or is_pvgis or is_nsrdb:
            width = max(i for i, name in enumerate(names) if name) + 1
            decimal = decimal_mark([cells for _, cells in sheet.head[index + 1 :]], sheet.separator)
            headers = [name.replace("))", ")") for name in padded(names, width)]  # a slip in some TMY3 files
            if (grid := sheet.read(Layout(headers, [""] * width, number + 1, decimal))) is None:
                return None
            columns = [_named(column) for column in grid.columns]
            if is_tmy3:
                columns = [_hour_ending(_without(grid, c, -np.inf, _TMY3_MISSING), HOUR) for c in columns]
            return replace(grid, columns=columns, period=0.0 if is_nsrdb else HOUR)
    return None


def _named(column: Column) -> Column:
    if column.header in _BY_OWN_NAME:  # the "h" of "G(h)" is for horizontal, and no unit
        unit = column.unit if column.name == column.header else ""
        column = replace(column, name=column.header, unit=unit)
    if column.name not in _BY_OWN_NAME:
        return column
    common, unit = _BY_OWN_NAME[column.name]
    return replace(column, unit=column.unit or unit, aliases=(common,))


def _hour_ending(column: Column, period: float) -> Column:
    """Radiation and light are means over the period, and the rest is observed at its end."""
    return replace(column, lag=period / 2 if column.unit in (_IRRADIANCE, "W/m^2", "lx") else period)


def _without(grid: Grid, column: Column, least: float, most: float) -> Column:
    """The column with NaN for the codes from `least` to `most`."""
    try:
        values, states = grid.numbers(column)
    except InputError:
        return column
    coded = (least <= values) & (values <= most)
    return replace(column, cells=np.where(coded, np.nan, values)) if coded.any() or not states else column
