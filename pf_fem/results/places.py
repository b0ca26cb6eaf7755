"""Where each boundary lies, so that a report can draw it and evaluate its formulas."""

from typing import Any

import numpy as np

from pf_fem.equations.model import Model

MOST_POINTS = 100


def boundary_places(model: Model) -> dict[str, dict[str, Any]]:
    """By name: some `points` as (x, y, z, depth), and in 2D all `edges` as (x, y, x, y).

    They are sorted, so they are the same on any number of ranks. All ranks.
    """
    domain, skin = model.domain, model.fields.skin
    shapes, places = domain.geometry.shapes, {}

    def gathered(rows: np.ndarray) -> np.ndarray:
        return np.unique(np.concatenate(domain.comm.allgather(rows.round(6) + 0.0)), axis=0)

    for name, facets in model.drivers.facets.items():
        centres = skin.centre[facets]
        points = gathered(np.column_stack((centres, domain.depth(centres))))
        kept = np.linspace(0, len(points) - 1, min(len(points), MOST_POINTS)).round().astype(int)
        places[name] = {"points": points[kept].tolist()}
        if domain.dimension == 2:
            corners = shapes.vertices[skin.cell[facets, None], shapes.sides[skin.side[facets]]]
            ends = shapes.points[corners, :2]
            ends = np.sort(ends[..., 0] + 1j * ends[..., 1], axis=1)  # By x, and then by y.
            places[name]["edges"] = gathered(ends.view(float)).tolist()
    return places
