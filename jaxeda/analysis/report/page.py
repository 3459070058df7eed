"""The report as one HTML page that needs no other file."""

import base64
from importlib.resources import files

import jinja2

from jaxeda.analysis import tables
from jaxeda.analysis.report.contents import Contents

# As many columns as a laptop's window shows without scrolling.
ALGORITHMS_ACROSS = 12


def page(contents: Contents) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.tests["best"] = lambda cell: isinstance(cell, tables.Best)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.render(**vars(contents), across=ALGORITHMS_ACROSS, stacked=tables.stacked)
