"""Text in a CSV file that a spreadsheet will open."""

# The full-width forms start a formula in East Asian locales.
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def safe_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    Text that starts with an apostrophe gets one too, so removing one leading apostrophe always
    gives the original back. Quoting is left to the `csv` module.

    Parameters
    ----------
    text : str
        The content of one cell.

    Returns
    -------
    str
        Text that a spreadsheet shows as text.

    Examples
    --------
    >>> safe_cell("=1+1"), safe_cell("linux")
    ("'=1+1", 'linux')
    """
    if text.startswith(("'", "\t", "\r", "\n")) or text.lstrip().startswith(_FORMULA_STARTS):
        return "'" + text
    return text
