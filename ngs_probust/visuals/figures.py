"""New pyplot figures."""

import io

from matplotlib import pyplot
from matplotlib.figure import Figure


class _InlineFigure(Figure):
    def _ipython_display_(self) -> None:
        """As the value of a notebook's cell, a pyplot figure would be shown a second time when the cell ends."""
        from IPython.display import Image, display

        image = io.BytesIO()
        self.savefig(image, format="png", bbox_inches="tight")
        pyplot.close(self)
        display(Image(image.getvalue()))


def new_figure(size: tuple[float, float], layout: str) -> Figure:
    kind = _InlineFigure if "inline" in pyplot.get_backend() else Figure
    return pyplot.figure(figsize=size, layout=layout, FigureClass=kind)
