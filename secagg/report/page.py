"""The frame that every page shares: one file, and nothing fetched."""

from functools import cache

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined


def render(template: str, package: str = "secagg.report", /, **context: object) -> str:
    """Fill a template from `package`'s `templates` folder. Every value is escaped."""
    return _environment(package).get_template(template).render(context)


@cache
def _environment(package: str) -> Environment:
    return Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("secagg.report")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
