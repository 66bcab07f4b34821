"""Generated outlines of lines and arcs, and distances between curves that owe nothing to fitkit."""

import numpy as np
import shapely


def plate(random, sides, count):
    """Points at equal steps round a polygon with most corners rounded; its pieces and corners."""
    angles = (np.arange(sides) + random.uniform(-0.25, 0.25, sides)) * 2 * np.pi / sides
    vertices = 8 * sides * random.uniform(0.6, 1, sides) * np.exp(1j * angles)
    edges = np.roll(vertices, -1) - vertices
    turns, runs = np.angle(edges / np.roll(edges, 1)), np.abs(edges)
    is_sharp = (random.random(sides) < 0.35) | (np.abs(turns) < 0.3)
    cuts = ~is_sharp * np.minimum(runs, np.roll(runs, 1)) * random.uniform(0.1, 0.4, sides)
    lengths = np.c_[cuts * turns / np.tan(turns / 2), runs - cuts - np.roll(cuts, -1)].ravel()
    headings = np.angle(np.c_[np.roll(edges, 1), edges].ravel())
    starts = vertices.repeat(2) + np.c_[-cuts, cuts].ravel() * np.exp(1j * headings)
    ends = np.append(0, lengths.cumsum())
    along = (np.arange(count) / count + random.random()) % 1 * ends[-1]
    piece = ends[1:-1].searchsorted(along, "right")
    along -= ends[piece]
    half = np.c_[turns, 0 * turns].ravel()[piece] * along / lengths[piece] / 2
    places = starts[piece] + along * np.sinc(half / np.pi) * np.exp(1j * (headings[piece] + half))
    return np.c_[places.real, places.imag], np.count_nonzero(lengths), is_sharp.sum()


def slot(count=40):
    """The vertices of a slot from x = -10 to 50, whose straight sides are bare."""
    angle = np.linspace(-np.pi / 2, np.pi / 2, count)
    end = 10 * np.c_[np.cos(angle), np.sin(angle)]
    return np.vstack([end + np.array([40, 10]), np.array([0, 10]) - end])


def traced(model, count=60):
    breaks = np.unique(model.knots.clip(*model.domain))
    return model(np.unique(np.linspace(breaks[:-1], breaks[1:], count)))


def farthest(points, lines):
    """The largest distance from plane points to some polylines, by GEOS."""
    edges = np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in lines])
    tree = shapely.STRtree(shapely.linestrings(edges))
    return tree.query_nearest(shapely.points(points), return_distance=True)[1].max()


def apart(these, those):
    """The Hausdorff distance between two lists of polylines, from samples along every edge."""

    def sampled(lines):
        whole = shapely.MultiLineString([line for line in lines if np.ptp(line, axis=0).any()])
        return shapely.get_coordinates(whole.segmentize(whole.length / 2000))

    return max(farthest(sampled(these), those), farthest(sampled(those), these))


def kinks(model):
    """The number of knots at which a plane curve turns abruptly."""
    breaks = np.unique(model.knots.clip(*model.domain))[1 - model.closed : -1]
    after, before = (model(breaks + side, 1) @ [1, 1j] for side in (1e-11, -1e-11))
    return np.count_nonzero(np.abs(np.angle(after / before)) > 1e-5)
