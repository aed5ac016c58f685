"""What each known export does not say about itself. The shared reader does the rest."""

import re
from collections.abc import Callable, Mapping

import attrs
import pandas as pd

from dcep.readers.tables.headers import Column, key
from dcep.readers.tables.layout import Grid


@attrs.frozen
class Export:
    """A source's habits. Headers match whatever their case, punctuation and brackets."""

    name: str = ""
    signs: tuple[str, ...] = ()  # each is a pattern that some header's letters and digits match
    above: str = ""  # a pattern that the lines above the header match
    columns: Mapping[str, tuple[str, ...]] = attrs.Factory(dict)  # a quantity's headers, the preferred first
    units: Mapping[str, str] | Callable[[Grid], Mapping[str, str]] = attrs.Factory(dict)  # by header
    price_unit: str = "1/MWh"  # unless a header says kWh
    only: Mapping[str, str] = attrs.Factory(dict)  # rows count only where this header's cell matches this pattern
    node_columns: str = ""  # a pattern for headers that each hold a node's price, around the node's name
    zone: str | Callable[[Grid], str | None] | None = None
    states_zone: bool = False  # above its header, so that a file which has lost it is refused
    standard_time: bool = False  # its clock ignores daylight saving, in a zone that it does not state
    day_first: bool | None = None
    ending: float = 0  # stamps end their intervals, where rows are at most this many seconds apart
    periods: int | None = None  # of a day, if it numbers them
    repeated_hour: tuple[str, ...] = ()  # headers of a flag for the second pass of autumn's repeated hour
    typical_year: bool = False  # each month is from another year
    several_reports: bool = False  # rows that share a time are all valid
    means: bool = False  # a value is the mean over its row, not a reading at an instant

    @property
    def is_market(self) -> bool:
        return "price" in self.columns

    def fits(self, grid: Grid) -> bool:
        names = {key(text) for header in grid.headers for text in (header, Column(0, header, "").name)}
        above = "\n".join(",".join(row) for row in grid.preamble)
        signed = all(any(re.fullmatch(sign, name) for name in names) for sign in self.signs)
        return signed and bool(re.search(self.above, above))


def _lcd_units(grid: Grid) -> dict[str, str]:
    """NOAA's first version is in °F and inHg, and its second in °C and hPa, under the same headers."""
    temperatures = ("HourlyWetBulbTemperature", "HourlyDryBulbTemperature", "HourlyDewPointTemperature")

    def highest(*headers: str) -> float:
        return pd.Series(
            [pd.to_numeric(grid.cells(each), errors="coerce").max() for each in headers], dtype=float
        ).max()

    pressure = highest("HourlyStationPressure", "HourlyAltimeterSetting")
    lettered = grid.cells("STATION").str.match("[A-Z]{2}").any()
    metric = pressure > 100 if pressure > 0 else lettered and not highest(*temperatures) > 55
    return dict.fromkeys(temperatures, "degC" if metric else "degF") | {
        "HourlyStationPressure": "hPa" if metric else "inHg",
        "HourlyRelativeHumidity": "%",
        **{f"HOURLY{name}TEMP{scale}": f"deg{scale}" for name in ("WETBULB", "DRYBULB", "DEWPOINT") for scale in "CF"},
    }


def _tmy3_zone(grid: Grid) -> str | None:
    """The station's line has its number, name, state, zone, latitude, longitude and elevation."""
    return next((row[3] for row in grid.preamble if len(row) >= 7 and re.fullmatch(r"[-+]?[\d.]+", row[3])), None)


_ALWAYS = float("inf")
_NYISO_PRICES = ("LBMP", "DAM Zonal LBMP", "RTD Zonal LBMP", "TWI Zonal LBMP")
EXPORTS = (
    Export(
        "PJM",
        ("datetimebeginning(utc|ept)", "totallmp(rt|da)"),
        columns={"price": ("total_lmp_rt", "total_lmp_da"), "time": ("datetime_beginning_utc",)},
        zone="EPT",
        day_first=False,
    ),
    Export(
        "NYISO",
        ("(zone)?ptid", "(...zonal)?lbmp"),
        columns={"price": _NYISO_PRICES},
        zone="EPT",
        day_first=False,
        ending=900,
    ),
    Export(
        "ERCOT",
        ("deliverydate|scedtimestamp", "settlementpoint(name)?|busname", "settlementpointprice|lmp"),
        columns={
            "price": ("Settlement Point Price", "LMP"),
            "node": ("Settlement Point Name", "Settlement Point", "Bus Name"),
        },
        only={"Settlement Point Type": "(?!.*EW$).*"},  # a load zone is listed again, weighted by energy
        zone="CPT",
        day_first=False,
        repeated_hour=("Repeated Hour Flag", "DSTFlag", "Repeat Hour Flag"),
    ),
    Export(
        "CAISO",
        ("intervalstarttimegmt", "lmptype|xmldataitem", "mw|value|prc"),
        columns={"price": ("MW", "VALUE", "PRC"), "time": ("INTERVALSTARTTIME_GMT",), "node": ("NODE", "NODE_ID")},
        units=dict.fromkeys(("MW", "VALUE", "PRC"), "USD/MWh"),
        only={"LMP_TYPE": "LMP", "XML_DATA_ITEM": "LMP_PRC"},
        zone="PPT",
    ),
    Export(
        "MISO",
        ("node", "value", "he0?1", "he24"),
        columns={"price": ("Hourly value",)},
        only={"Value": "LMP"},
        zone="UTC-5",
        day_first=False,
    ),
    Export(
        "MISO",
        ("mkthourest", "pnodename", "lmp"),
        columns={"price": ("LMP",), "node": ("PNODENAME",)},
        zone="UTC-5",
        day_first=False,
    ),
    Export("ENTSO-E", ("mtu", "(dayahead)?price"), columns={"price": ("Day-ahead Price", "Price")}, day_first=True,
           zone="CET"),
    Export("AEMO", ("settlementdate", "rrp"), columns={"price": ("RRP",)}, zone="UTC+10", day_first=True,
           ending=_ALWAYS),
    Export(
        "EMC Singapore",
        ("informationtype|usep", "usep|wep|price|mep"),
        columns={"price": ("USEP", "WEP", "PRICE", "MEP")},
        zone="Asia/Singapore",
        day_first=True,
        periods=48,
    ),
    Export(
        "JEPX",
        ("時刻コード", ".*プライス.*"),
        columns={"price": ("システムプライス",), "period": ("時刻コード",)},
        node_columns="エリアプライス(.+)",
        price_unit="JPY/kWh",
        zone="Asia/Tokyo",
        periods=48,
    ),
    Export(
        "TMY3",
        ("datemmddyyyy", "timehhmm", "drybulbc?"),
        columns={"dry_bulb": ("Dry-bulb",), "dew_point": ("Dew-point",), "humidity": ("RHum",)},
        zone=_tmy3_zone,
        day_first=False,
        typical_year=True,
    ),
    Export(
        "PVGIS",
        ("time(utc)?", "t2m", "ws10m"),
        columns={"dry_bulb": ("T2m",), "humidity": ("RH",), "pressure": ("SP",)},
        units={"T2m": "degC", "RH": "%", "SP": "Pa"},
        zone="UTC",
    ),
    Export(
        "NOAA's LCD",
        ("date", "hourly(wet|dry)bulbtemp.*"),
        columns={
            "wet_bulb": ("HourlyWetBulbTemperature", "HOURLYWETBULBTEMPC", "HOURLYWETBULBTEMPF"),
            "dry_bulb": ("HourlyDryBulbTemperature", "HOURLYDRYBULBTEMPC", "HOURLYDRYBULBTEMPF"),
            "dew_point": ("HourlyDewPointTemperature", "HOURLYDEWPOINTTEMPC", "HOURLYDEWPOINTTEMPF"),
            "humidity": ("HourlyRelativeHumidity",),
            "pressure": ("HourlyStationPressure",),
            "time": ("DATE",),
        },
        units=_lcd_units,
        standard_time=True,
        day_first=False,
        several_reports=True,
    ),
    Export(
        "Open-Meteo",
        ("time",),
        above="utc_offset_seconds",
        states_zone=True,
        columns={"dry_bulb": ("temperature_2m",), "pressure": ("surface_pressure",)},
    ),
    Export(
        "NSRDB",
        ("year", "hour"),
        above="NSRDB",
        states_zone=True,
        units={"Temperature": "degC", "Dew Point": "degC", "Relative Humidity": "%", "Pressure": "mbar"},
    ),
    Export(
        "EnergyPlus",
        ("datetime", ".+(hourly|timestep|eachcall|daily)"),
        columns={"time": ("Date/Time",)},
        standard_time=True,
        day_first=False,
        ending=_ALWAYS,
        means=True,
    ),
)  # fmt: skip
NODE_SPELLINGS = {
    "system": "システムプライス", "hokkaido": "北海道", "tohoku": "東北", "tokyo": "東京", "chubu": "中部",
    "hokuriku": "北陸", "kansai": "関西", "chugoku": "中国", "shikoku": "四国", "kyushu": "九州",
}  # fmt: skip


def recognise(grid: Grid) -> Export:
    """The export that a grid is, or one without habits."""
    return next((export for export in EXPORTS if export.fits(grid)), Export())
