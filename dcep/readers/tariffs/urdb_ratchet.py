"""The ratchet of a Utility Rate Database record, in either of the format's two ways to state one."""

from typing import Any

from dcep.readers.tariffs.urdb_rates import entries, number
from dcep_components.base.errors import InputError
from dcep_control.site.tariffs.demand import Ratchet

FIELDS = ("lookbackpercent", "lookbackrange", "lookbackmonths", "demandratchetpercentage")
_A_YEAR = 11  # earlier months, which with the present one make a year
_LONGEST = 60


def read_ratchet(record: dict[str, Any], notes: list[str]) -> Ratchet:
    share = _share(record.get("lookbackpercent", 0), "lookbackpercent")
    older = entries(record.get("demandratchetpercentage", [0] * 12), "demandratchetpercentage", 12)
    shares = [_share(value or 0, f"demandratchetpercentage[{month}]") for month, value in enumerate(older)]
    if not (share or any(shares)):
        return Ratchet()
    months = number(record.get("lookbackrange", 0), "lookbackrange", 0)
    if not months.is_integer() or months > _LONGEST:
        raise InputError(f"lookbackrange is {months:g}. Give a whole number of months, up to {_LONGEST}.")
    if not share:
        notes.append(
            f"demandratchetpercentage is read as the share of each month's peak that binds the {months or _A_YEAR:g} "
            "months after it. The format does not say so: check it against the tariff's text."
        )
        return Ratchet(tuple(shares), int(months) or _A_YEAR)
    listed = _listed_months(record)
    if not (months or any(listed)):
        raise InputError("lookbackpercent has no months to look back to. Give lookbackrange or lookbackmonths.")
    lookback = [share * (counts or not any(listed)) for counts in listed]
    if any(shares) and shares != lookback:
        raise InputError("demandratchetpercentage and lookbackpercent give different ratchets. Remove one.")
    return Ratchet(tuple(lookback), int(months) or _A_YEAR)


def _share(value: Any, place: str) -> float:
    if (share := number(value, place, 0)) > 1:
        raise InputError(f"{place} is {share:g}. Give a fraction, such as 0.8 for 80%.")
    return share


def _listed_months(record: dict[str, Any]) -> list[bool]:
    listed = entries(record.get("lookbackmonths", [False] * 12), "lookbackmonths", 12)
    words = [str(value or 0).strip().lower() for value in listed]
    if odd := [word for word in words if word not in ("0", "false", "1", "1.0", "true")]:
        raise InputError(f"lookbackmonths holds {odd[0][:40]!r}. Give true or false for each month.")
    return [word not in ("0", "false") for word in words]
