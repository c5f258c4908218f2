"""The command that lists what a study can name."""

import json
from typing import Annotated

import typer


def models(
    name: Annotated[
        str | None,
        typer.Argument(
            help="A family, preset or key to explain, such as gjr, study or data.start."
        ),
    ] = None,
    schema: Annotated[
        bool, typer.Option("--schema", help="Print the JSON Schema of a study file instead.")
    ] = False,
) -> None:
    """List or explain every key, family and objective, plug-ins included."""
    from tailcast.cli.catalogue import catalogue, explanation
    from tailcast.cli.study_schema import study_schema

    if schema:
        print(json.dumps(study_schema(), indent=2))
    else:
        print(explanation(name) if name else "\n".join(catalogue()))
