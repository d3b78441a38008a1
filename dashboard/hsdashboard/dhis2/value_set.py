"""Builds a `dataValueSet` from the report. The same totals always give the same set."""

from collections import Counter
from collections.abc import Collection
from itertools import product
from typing import Any

from sqlalchemy import Connection, false, func, select

from hsagent.errors import UserError
from hsdashboard.dhis2.mapping import Mapping
from hsdashboard.reports.totals import Selection, totals
from hsdashboard.store.clinical_tables import monthly
from hsdashboard.store.tables import kiosks


def value_set(connection: Connection, mapping: Mapping, months: Collection[str]) -> dict[str, Any]:
    """Every mapped value of real screening in these months, for every organisation unit.

    Zeros are included, so that a total which has fallen to nothing replaces the one sent before.
    """
    real = select(func.min(monthly.c.month)).where(monthly.c.simulated == false())
    if (first := connection.scalar(real)) is None or min(months) < first:
        # Zeros would wipe out whatever DHIS2 has from another source, or from another database.
        raise UserError(f"this database holds no real screening from {min(months)} or before")
    districts = dict(connection.execute(select(kiosks.c.id, kiosks.c.district)).all())
    measures = sorted({value.measure for value in mapping.values})
    counts: Counter[tuple[str, str, int]] = Counter()
    unmapped = set()
    for month in set(months):
        selection = Selection(since=month, until=month)
        for row in totals(connection, selection, ("kiosk", "age_band", "sex"), None, measures):
            if (unit := mapping.unit_of(row["kiosk"], districts[row["kiosk"]])) is None:
                unmapped.add(row["kiosk"])
                continue
            for place, value in enumerate(mapping.values):
                if row["age_band"] in value.age_bands and row["sex"] in value.sexes:
                    counts[month, unit, place] += row[value.measure]
    if unmapped:
        names = ", ".join(sorted(unmapped))
        raise UserError(
            f"these kiosks screened people, and have no organisation unit: {names}."
            ' Add each to [kiosks], or its district to [districts]. A unit of "" leaves it out'
        )
    values = [
        {
            "dataElement": value.data_element,
            "period": month.replace("-", ""),
            "orgUnit": unit,
            "categoryOptionCombo": value.category_option_combo,
            "attributeOptionCombo": mapping.attribute_option_combo,
            "value": str(counts[month, unit, place]),
        }
        for month, unit, (place, value) in product(
            sorted(set(months)), mapping.units, enumerate(mapping.values)
        )
    ]
    return _given({"dataSet": mapping.data_set, "dataValues": list(map(_given, values))})


def _given(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
