"""A whole-sample analysis, as Python users see it."""

import os
from pathlib import Path

import pandas as pd

from tailcast.models.errors import InputError, unknown
from tailcast.report.analysis_tables import summary_tables
from tailcast.report.table import Table
from tailcast.storage.analyses import AnalysisFolder
from tailcast.storage.export import write_tables
from tailcast.storage.files import user_path


class Analysis:
    """The result of `tailcast.analyze`."""

    def __init__(self, folder: AnalysisFolder) -> None:
        self._folder = folder

    def __repr__(self) -> str:
        return f"<tailcast.Analysis in {self._folder.path}>"

    def _repr_html_(self) -> str:
        from tailcast.report.page import render_notebook

        return render_notebook(self._folder.study.name, (), self.summary())

    def summary(self) -> list[Table]:
        """The tables that the command line prints."""
        return summary_tables(self._folder)

    def table(self, name: str) -> pd.DataFrame:
        """One of the tables that `export` writes, such as "fits" or "copulas"."""
        tables = self._folder.tables()
        if name not in tables:
            raise InputError(unknown("table", name, tables))
        return tables[name]

    def export(self, out: str | os.PathLike[str]) -> list[Path]:
        """Write each table into the folder `out`, as analysis-NAME.csv."""
        named = ((f"analysis-{name}", table) for name, table in self._folder.tables().items())
        return write_tables(named, user_path(out))

    def report(self) -> Path:
        """The path of the HTML report."""
        return self._folder.report_path
