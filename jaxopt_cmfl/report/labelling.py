"""Labels that do not cover each other."""

from collections.abc import Iterable, Sequence
from typing import Any

from jaxopt_cmfl.model.errors import import_extra

_MARGIN = 2  # pixels


class Labeller:
    """Make it once all else is drawn: it measures on the laid-out figure."""

    def __init__(self, ax: Any, obstacles: Iterable[Any] = ()) -> None:
        ax.figure.draw_without_rendering()
        self._ax, self._taken = ax, [each.get_window_extent() for each in obstacles]

    def keep_clear(self, points: Any, radius: float) -> None:
        """Of markers with this radius in points."""
        size, box = (
            radius * self._ax.figure.dpi / 72,
            import_extra("matplotlib.transforms", "report").Bbox,
        )
        for x, y in self._ax.transData.transform(points).tolist():
            self._taken.append(box([[x - size, y - size], [x + size, y + size]]))

    def place(self, text: str, spots: Sequence[dict[str, Any]], **style: Any) -> bool:
        """At the first spot that is free, if any is. A spot has arguments of `annotate`."""
        for spot in spots:
            label = self._ax.annotate(text, **spot, **style, annotation_clip=False)
            label.set_in_layout(False)
            box = label.get_window_extent().padded(_MARGIN)
            if not box.count_overlaps(self._taken) and box.x1 <= self._ax.figure.bbox.x1:
                self._taken.append(box)
                return True
            label.remove()
        return False
