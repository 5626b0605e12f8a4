"""From an Excel workbook to lines of cells, so that sheets are read just as text is."""

import datetime
import io
import re
import zipfile
from typing import Any

from .. import limits
from ..errors import RtdsimError, listed, quoted, suggestion
from .choices import Choices
from .grid import Grid

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_FILLED_CELL = re.compile(rb' r="([A-Z]{1,7})(\d{1,12})"[^>/]*>')
_BYTES_PER_CELL = 16
_SAVE_AGAIN = "Save the sheet as CSV or xlsx, without a password."


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLD_EXCEL))


def read_sheet(content: bytes, choices: Choices) -> Grid:
    try:
        if content.startswith(_ZIP):
            _check_size(content)
        name, rows, others = _choose_sheet(content, choices.sheet)
    except (RtdsimError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # calamine reports some damage by a Rust panic, which is not an Exception
        raise RtdsimError("the workbook is damaged or locked", _SAVE_AGAIN) from None
    grid = Grid(["\t".join(map(_as_text, row)) for row in rows], "\t")
    if others and not choices.sheet:
        hint = choices.hint("To read another, move it to the front", "sheet", "its name")
        grid.warnings.append(f"sheet {quoted(name)} was read, and not {listed(others)}. {hint}")
    return grid


def _check_size(content: bytes) -> None:
    """Calamine allocates the whole rectangle around the cells, so one stray cell can exhaust memory."""
    limit = limits.TABLE_FILE_BYTES
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise RtdsimError("this is an archive or a document, but not an xlsx workbook", _SAVE_AGAIN)
        if sum(entry.file_size for entry in archive.infolist()) > limit:
            cause = f"the workbook unpacks to more than the limit of {limit // 2**20} MB"
            raise RtdsimError(cause, "Save the one sheet as CSV.")
        for name in archive.namelist():
            if "worksheets/" in name and (cells := _FILLED_CELL.findall(archive.read(name))):
                letters = max({letters for letters, _ in cells}, key=lambda column: (len(column), column))
                width = sum((code - ord("A") + 1) * 26**place for place, code in enumerate(letters[::-1]))
                height = max(int(row) for _, row in cells)
                if width * height > limit // _BYTES_PER_CELL:
                    raise RtdsimError(
                        f"a sheet reaches to column {letters.decode()} and row {height:,}, "
                        f"past the limit of {limit // _BYTES_PER_CELL:,} cells",
                        "Delete any stray cells far from the table, or save the table as CSV.",
                    )


def _choose_sheet(content: bytes, wanted: str) -> tuple[str, list[list[Any]], list[str]]:
    """The name and rows of the first visible sheet with a table of numbers, and the other sheets in use."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    if wanted and wanted not in book.sheet_names:
        raise RtdsimError(f"there is no sheet {quoted(wanted)}", suggestion(wanted, book.sheet_names))
    visible = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]
    used, chosen, rows, found = [], "", [], False
    for name in [wanted] if wanted else visible:
        sheet = book.get_sheet_by_name(name)
        if not sheet.height:
            continue
        used.append(name)
        if not found:
            cells = sheet.to_python(skip_empty_area=False)
            found = sum(any(not isinstance(cell, str) for cell in row) for row in cells[:1000]) > 1
            if found or not chosen:
                margin = sheet.start[1] if sheet.start else 0
                chosen, rows = name, [row[margin:] for row in cells] if margin else cells
    return chosen, rows, [name for name in used if name != chosen]


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.date) and cell.year <= 1900:  # a time of day that ran past 24:00
        cell = datetime.datetime.fromisoformat(cell.isoformat()) - datetime.datetime(1899, 12, 31)
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(abs(cell.total_seconds()), 60)
        return f"{'-' * (cell.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return re.sub(r"[\t\r\n\0]+", " ", str(cell))
