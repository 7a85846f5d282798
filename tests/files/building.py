"""Files that are built from known values."""

import io
from datetime import datetime, timedelta

from openpyxl import Workbook

START = datetime(2024, 1, 13)
HOURS = [START + timedelta(hours=hour) for hour in range(72)]
DAYS = [START + timedelta(days=day) for day in range(420)]


def csv(header, rows, between=","):
    return "\n".join(between.join(map(str, row)) for row in [header, *rows] if row) + "\n"


def known(times, name="f", first=0):
    return {name: [(at, first + float(index)) for index, at in enumerate(times)]}


def workbook(rows):
    book, file = Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()
