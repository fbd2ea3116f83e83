"""`distrel.open_campaign`. SciPy and Matplotlib are imported only when they are needed."""

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

from distrel.arrays import Floats, Mask
from distrel.errors import InputError, one_of
from distrel.results.view import Campaign

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from distrel.report.evidence import Evidence
    from distrel.results.predictions import Predictions


class CampaignView(Campaign):
    """A campaign as it stood when it was opened, with its predictions and its figures."""

    def predict(self, points: Any = None, /, **columns: Any) -> dict[str, Floats | Mask]:
        """Each output at new points: NAME, NAME_lower and NAME_upper (95%), and `outside`.

        Give the model's inputs by name, as keywords, a dict, a data frame or a table's file.
        """
        from distrel.results.predictions import read_points

        x, _ = read_points(columns if points is None else points, self._predictions)
        return self._predictions.table(x)

    @cached_property
    def _predictions(self) -> "Predictions":
        from distrel.results.predictions import Predictions

        return Predictions(self)

    @cached_property
    def figures(self) -> tuple[str, ...]:
        """The names of the figures that its report has."""
        from distrel.report.page import draw_all

        return tuple(draw_all(self._evidence))

    def plot(self, name: str) -> "Figure":
        """One of the `figures`, drawn anew, so that it may be changed and saved."""
        from distrel.report.page import FIGURES, draw

        if name in tuple(FIGURES) and (figure := draw(self._evidence, name)):
            return figure
        hint = one_of(str(name), self.figures) if self.figures else " It has none yet."
        raise InputError(f"{self.path} has no figure {name!r}.{hint}")

    @cached_property
    def _evidence(self) -> "Evidence":
        from distrel.report.evidence import collect

        return collect(self)


def open_campaign(campaign: str | os.PathLike[str]) -> CampaignView:
    """Open a campaign for reading. This is safe while it runs."""
    return CampaignView(campaign)
