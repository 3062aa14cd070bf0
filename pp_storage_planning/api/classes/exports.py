"""The files and the notebook view that every kind of result offers."""

from __future__ import annotations

from abc import ABC, abstractmethod

from pp_storage_planning.files.form import PathLike
from pp_storage_planning.files.writing import as_path, as_writable_path, write_whole
from pp_storage_planning.reporting.page import Page
from pp_storage_planning.reporting.sheets import Sheets, csv_files, excel_workbook


class Exports(ABC):
    """Writes a result as HTML, Excel or CSV. An existing file is replaced, whole or not at all."""

    def to_html(self, path: PathLike) -> None:
        """Write one page that opens offline and prints well.

        A plan's figures need the `matplotlib` extra.
        """
        file = as_writable_path(path)
        html = self._page(full=True).html_document()
        write_whole({file: html.encode()})

    def to_excel(self, path: PathLike) -> None:
        """Write a workbook with a sheet for each table. The units are in the column names."""
        file = as_writable_path(path)
        write_whole({file: excel_workbook(self._sheets())})

    def to_csv(self, path: PathLike) -> None:
        """Write the tables of `to_excel` into the folder `path`, one file each.

        The folder is made if need be.
        """
        write_whole(csv_files(self._sheets(), as_path(path)))

    def _repr_html_(self) -> str:
        return self._page(full=False).html_fragment()

    @abstractmethod
    def _page(self, *, full: bool) -> Page:
        """Return the full report, or else the short page that a notebook shows."""

    @abstractmethod
    def _sheets(self) -> Sheets:
        """Return the tables for a spreadsheet."""
