"""A result as a fragment of HTML, which takes its fonts and colours from the page around it."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from html import escape
from io import BytesIO
from typing import Any

from .columns import Columns, cell, is_text

MOST_ROWS = 20


def fragment(
    heading: str,
    warnings: Sequence[str],
    table: Columns,
    remarks: Sequence[str],
    figures: Mapping[str, Any],
) -> str:
    """A heading, warnings, a table with remarks under it, and figures by their descriptions."""
    parts = [f"<p><strong>{escape(heading)}</strong></p>"]
    flag = "border-left:4px solid #e69f00;padding-left:0.6em"
    parts += [f'<p style="{flag}">Warning: {escape(warning)}</p>' for warning in warnings]
    if table:
        parts.append(_table(table))
        if (count := len(next(iter(table.values())))) > MOST_ROWS:
            remarks = [f"These are {MOST_ROWS} of the {count} rows of to_data_frame().", *remarks]
    if remarks:
        parts.append(f"<p><small>{escape(' '.join(remarks))}</small></p>")
    parts += [_picture(figure, about) for about, figure in figures.items()]
    # The classes stop Jupyter from setting a name with dollar signs as mathematics.
    return '<div class="quietbeam tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"


def _table(columns: Columns) -> str:
    columns = {name: columns[name] for name in ("#", "name", "region") if name in columns} | columns
    words, number = "text-align:left", "text-align:right;white-space:nowrap"
    styles = [words if is_text(cells) else number for cells in columns.values()]

    def row(tag: str, values: Sequence[Any]) -> str:
        cells = (
            f'<{tag} style="{style};padding:0.2em 0.6em">{escape(cell(value))}</{tag}>'
            for style, value in zip(styles, values, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    rows = list(zip(*columns.values(), strict=True))[:MOST_ROWS]
    head, body = row("th", list(columns)), "".join(row("td", values) for values in rows)
    table = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
    return f'<div style="overflow-x:auto">{table}</div>'


def _picture(figure: Any, about: str) -> str:
    figure.savefig(png := BytesIO(), format="png", dpi=110, facecolor="white")
    source = f"data:image/png;base64,{b64encode(png.getvalue()).decode()}"
    return f'<p><img alt="{escape(about)}" style="max-width:100%" src="{source}"></p>'
