"""One self-contained HTML page for a result, a batch, or any kind of analysis."""

from pathlib import Path
from typing import Any

from jaxopt_cmfl.analysis.backtests import Backtest
from jaxopt_cmfl.analysis.evaluation import Evaluation
from jaxopt_cmfl.io.output import PathLike, replacing
from jaxopt_cmfl.model.errors import import_extra, visible
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.result import Result
from jaxopt_cmfl.model.study import Study
from jaxopt_cmfl.model.version import __version__
from jaxopt_cmfl.report.backtest_page import backtest_page
from jaxopt_cmfl.report.batch_pages import batch_page, sweep_page
from jaxopt_cmfl.report.canvas import amount
from jaxopt_cmfl.report.page_checks import check_report
from jaxopt_cmfl.report.plan_page import evaluation_page, result_page
from jaxopt_cmfl.report.study_page import study_page
from jaxopt_cmfl.report.tally import Tally

_MAX_ROWS = 20_000


def write_report(
    subject: Any, path: PathLike, *, instance: Instance | None = None, overwrite: bool = False
) -> None:
    """Write a page that needs no network and no scripts.

    Args:
        subject: a Result, several, an Evaluation, a Sweep, a Backtest or a Study.
        path: a .html file.
        instance: for a result that was read from a file.
        overwrite: whether to replace a file that has content.

    Raises:
        InputError: the name has the wrong ending, the file exists, or a result has no instance.
        CmflError: the file cannot be written, or an extra is missing.
    """
    check_report(Path(path))
    with replacing(Path(path), overwrite=overwrite) as draft:
        if isinstance(subject, Result):
            page = result_page(subject, instance)
        elif isinstance(subject, Evaluation):
            page = evaluation_page(subject)
        elif isinstance(subject, Backtest):
            page = backtest_page(subject)
        elif isinstance(subject, Study):
            page = study_page(subject)
        elif hasattr(subject, "parameters"):
            page = sweep_page(subject, instance)
        else:
            page = batch_page(subject if isinstance(subject, Tally) else Tally(subject))
        jinja = import_extra("jinja2", "report").Environment(
            autoescape=True, trim_blocks=True, lstrip_blocks=True
        )
        jinja.filters |= {"cell": _cell, "sentence": _sentence}
        template = jinja.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))
        draft.write_text(
            template.render(page=page, version=__version__, max_rows=_MAX_ROWS), "utf-8"
        )


def _sentence(note: str) -> str:
    """A first word that is the name of a field or a file stays as it is."""
    is_word = note.partition(" ")[0].isalpha()
    return (note[:1].upper() + note[1:] if is_word else note) + "." * (not note.endswith("."))


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else amount(value) if isinstance(value, float) else visible(value)
