"""For commands that print a summary, and can write the same as JSON."""

import sys
from pathlib import Path
from typing import Any

import orjson

from jaxopt_cmfl.io.output import replacing
from jaxopt_cmfl.model.errors import InputError


def json_path(output: str | None) -> Path | None:
    if output is None or output == "-":
        return None
    if Path(output).suffix.lower() not in (".json", ""):
        raise InputError(f"{output}: this command writes a .json file")
    return Path(output)


def show(summary: str, data: dict[str, Any], output: str | None, *, overwrite: bool) -> None:
    text = orjson.dumps(data, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)
    if output == "-":
        sys.stdout.buffer.write(text)
    elif output:
        with replacing(Path(output), overwrite=overwrite) as draft:
            draft.write_bytes(text)
    print(summary, file=sys.stderr if output == "-" else sys.stdout)
