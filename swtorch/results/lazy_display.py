"""The only way from results/ to display/, for convenience methods such as `Result.summary` and `Result.plot`.

Each name is a module of display/, which is imported when it is first used. That keeps the imports from running in a
circle, and matplotlib and jinja2 from loading for those who only want text.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from swtorch.display import comparison as comparison
    from swtorch.display import monte_carlo as monte_carlo
    from swtorch.display import sections as sections
    from swtorch.display import several as several
    from swtorch.display import summary as summary
    from swtorch.display import text as text
    from swtorch.display import views as views
    from swtorch.display.plots import effects as effect_plots  # noqa: F401
    from swtorch.display.plots import forests as forests
    from swtorch.display.report import writing as report  # noqa: F401
else:  # hidden from mypy, which would take any misspelt name for a module
    _MODULES = {name: name for name in ("comparison", "monte_carlo", "sections", "several", "summary", "text", "views")}
    _MODULES |= {"effect_plots": "plots.effects", "forests": "plots.forests", "report": "report.writing"}

    def __getattr__(name):
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return import_module(f"swtorch.display.{_MODULES[name]}")
