"""A figure as a reader wants to see it."""


def rounded(value: float, digits: int = 3) -> str:
    """To so many significant digits, and without an exponent where thousands read better."""
    text = f"{value:.{digits}g}"
    return f"{float(text):,.0f}" if 1000 <= abs(float(text)) < 1e7 else text
