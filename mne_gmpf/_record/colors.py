"""What all figures share."""

_COLORS = (
    "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9",
    "#7b3294", "#8c510a", "#999933", "#332288", "#882255", "#44aa99",
)  # fmt: skip
DIFFUSE = "#6a51a3"


def color(index: int) -> str:
    """Give the colour of a source, the same in every figure and table."""
    return _COLORS[index % len(_COLORS)]
