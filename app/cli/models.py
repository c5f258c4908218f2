"""The command that lists what a study can name."""

import json
from typing import Annotated

import typer


def models(
    schema: Annotated[
        bool, typer.Option("--schema", help="Print the JSON Schema of a study file instead.")
    ] = False,
) -> None:
    """List every family, preset and objective with its options, plug-ins included."""
    from tailcast.cli.catalogue import catalogue
    from tailcast.cli.study_schema import study_schema

    print(json.dumps(study_schema(), indent=2) if schema else "\n".join(catalogue()))
