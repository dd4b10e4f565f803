"""Write the weather files of the shipped studies from the PyPI package `sunpeek-exampledata`.

pip install sunpeek-exampledata==0.2.1
python scripts/make_weather.py                       # the shipped days and week
python scripts/make_weather.py 2017-07-12 -o FOLDER  # any other day of 2017
"""

import argparse
from pathlib import Path

import pandas as pd

SHIPPED_DAYS = ["2017-05-27", "2017-05-29", "2017-06-19", "2017-07-04"]
SHIPPED_FOLDER = Path(__file__).parents[1] / "cosim" / "studies" / "data"
FIRST_HOUR_UTC = 7
WINTER_WEEK = "2017-01-23"


def read_year() -> pd.DataFrame:
    from sunpeek_exampledata.FHW import DEMO_DATA_PATH_1YEAR

    columns = ["timestamps_UTC", "rd_dni", "rd_ghi", "te_amb"]
    return pd.read_csv(DEMO_DATA_PATH_1YEAR, sep=";", usecols=columns, index_col=0, parse_dates=True)


def write_day(year: pd.DataFrame, day: str, folder: Path) -> Path:
    """The 24 hours from the morning of `day`, with the time in seconds from then."""
    start = pd.Timestamp(day) + pd.Timedelta(hours=FIRST_HOUR_UTC)
    minutes = year.reindex(pd.date_range(start, periods=24 * 60 + 1, freq="min"))
    if missing := int(minutes.isna().any(axis=1).sum()):
        raise SystemExit(f"{day}: {missing} minutes were not measured. Choose another day of 2017.")
    table = {
        "time": range(0, 60 * len(minutes), 60),
        # The pyrheliometer reads a few W/m2 below zero in the dark.
        "irradiance": minutes["rd_dni"].clip(lower=0).round().astype(int),
        "T_amb": (minutes["te_amb"] - 273.15).round(1),
    }
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"graz-{start:%Y-%m-%d}.csv"
    pd.DataFrame(table).to_csv(path, index=False, lineterminator="\n")
    return path


def write_week(year: pd.DataFrame, day: str, folder: Path) -> Path:
    """Means of 15 minutes from local midnight, for a week and the day that its last forecast covers."""
    start = pd.Timestamp(day) - pd.Timedelta(hours=1)
    means = year.resample("15min").mean().reindex(pd.date_range(start, periods=8 * 96 + 1, freq="15min"))
    if missing := int(means[["rd_ghi", "te_amb"]].isna().any(axis=1).sum()):
        raise SystemExit(f"{day}: {missing} quarters of an hour were not measured. Choose another week.")
    table = {
        "time": range(0, 900 * len(means), 900),
        "ghi": means["rd_ghi"].clip(lower=0).round().astype(int),
        "T_amb": (means["te_amb"] - 273.15).round(1),
    }
    path = folder / f"graz-week-{day}.csv"
    pd.DataFrame(table).to_csv(path, index=False, lineterminator="\n")
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("days", nargs="*", default=SHIPPED_DAYS, metavar="YYYY-MM-DD")
    parser.add_argument("-o", "--output", type=Path, default=SHIPPED_FOLDER, metavar="FOLDER")
    arguments = parser.parse_args()
    year = read_year()
    for day in arguments.days:
        print(write_day(year, day, arguments.output))
    if arguments.days == SHIPPED_DAYS:
        print(write_week(year, WINTER_WEEK, arguments.output))


if __name__ == "__main__":
    main()
