"""The options of the commands that read files of draws."""

import click

encoding_option = click.option(
    "--encoding",
    metavar="NAME",
    help="Encoding of text files, such as cp1251. UTF-8, UTF-16 and Windows-1252 need none.",
)
columns_option = click.option(
    "--columns",
    metavar="NAMES",
    multiple=True,
    callback=lambda context, parameter, texts: ";".join(texts) if texts else None,
    help="Name the columns in order, or reshape a flat vector: 'w[3] peak[2,3]'. * takes the rest: 'z[*]'.",
)
select_option = click.option(
    "--select", metavar="NAME", help="The object to read, in a file that holds several."
)
dim_option = click.option(
    "--dim",
    metavar="NAME",
    multiple=True,
    help="The dimension, or index column, of the components. Repeatable.",
)
