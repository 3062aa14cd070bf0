"""The files and the notebook view that every kind of result offers."""

from __future__ import annotations

from abc import ABC, abstractmethod

from pp_storage_planning.files.form import PathLike
from pp_storage_planning.files.writing import as_path, checked_file, write_whole
from pp_storage_planning.reporting.page import Page
from pp_storage_planning.reporting.sheets import Sheets, csv_files, workbook


class Exports(ABC):
    """Each method replaces an existing file, whole or not at all."""

    def to_html(self, path: PathLike) -> None:
        """Write one page that opens offline and prints well. A plan's figures need the `matplotlib` extra."""
        write_whole({checked_file(path): self._page(whole=True).document().encode()})

    def to_excel(self, path: PathLike) -> None:
        """Write a workbook with a sheet for each table. The units are in the column names."""
        write_whole({checked_file(path): workbook(self._sheets())})

    def to_csv(self, path: PathLike) -> None:
        """Write the tables of `to_excel` into the folder `path`, one file each. The folder is made if need be."""
        write_whole(csv_files(self._sheets(), as_path(path)))

    def _repr_html_(self) -> str:
        return self._page(whole=False).fragment()

    @abstractmethod
    def _page(self, *, whole: bool) -> Page: ...

    @abstractmethod
    def _sheets(self) -> Sheets: ...
